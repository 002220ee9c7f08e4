#pragma once

// A sparse matrix whose rows are spread over processes.

#include <algorithm>
#include <optional>
#include <vector>

#include "thalweg/distributed/anchors.hpp"
#include "thalweg/distributed/border.hpp"
#include "thalweg/distributed/partitioned.hpp"
#include "thalweg/operators/make.hpp"

namespace thalweg::detail {

/// One process's rows of a sparse matrix. Their square block runs on the tuned kernels, while the
/// few entries of x that the border needs are on their way from the neighbours.
template <class Scalar>
class DistributedRows final : public Partitioned<RealOf<Scalar>>,
                              public ReusableAnalysis<RealOf<Scalar>> {
  using Real = RealOf<Scalar>;
  static constexpr Index reals = reals_in<Scalar>;

 public:
  /// Collective. The input's columns are global.
  template <class StorageIndex>
  DistributedRows(const Communicator& comm, const SparseInput<Scalar, StorageIndex>& input,
                  bool check)
      : Partitioned<Real>(input.rows * reals, comm), comm_(comm) {
    const Partition partition(comm, input.rows);
    std::vector<Index> ghosts;
    comm.agree_on([&] { ghosts = split(partition, input, check); });
    halo_.emplace(comm, partition, std::move(ghosts));
    ghosts_ = Buffer<Scalar>(halo_->ghost_count());
    if (!comm.any(check)) return;
    set_boundary_columns_apart();
    check_border();
  }

  [[nodiscard]] const Halo& halo() const override { return *halo_; }
  LocalMatrix<Real>& local_block() override { return *block_; }

  GivenRows rows() override {
    real_ghosts_.clear();
    for (const Index ghost : halo_->ghosts()) {
      for (Index part = 0; part < reals; ++part) real_ghosts_.push_back(reals * ghost + part);
    }
    const Partition& partition = halo_->partition();
    return {block_->plain_entries(),
            nullptr,
            reals * partition.first(),
            reals * partition.total(),
            real_border(),
            real_ghosts_.data(),
            &comm_};
  }

  [[nodiscard]] Index work() const override { return block_->work() + border().nonzeros(); }
  [[nodiscard]] const Real* diagonal() const override { return block_->diagonal(); }
  void expect_products(double count) override { block_->expect_products(count); }

  double apply(const Real* x, Real* y) override {
    const auto* own = reinterpret_cast<const Scalar*>(x);
    halo_->start_fill(own, ghosts_.data());
    double inner_product = block_->apply(x, y);
    halo_->finish();
    for (const Column i : border_rows_) {
      const auto term = row_product<Scalar>(border(), i);
      reinterpret_cast<Scalar*>(y)[i] += term;
      inner_product += std::real(conjugate(own[i]) * term);
    }
    return inner_product;
  }

  void residual(const Real* b, const Real* x, Real* r) override {
    residual_with<Widened<Scalar>>(b, x, r, [&] { block_->as_given().residual(r, x, r); });
  }

  void precise_residual(const Real* b, const Real* x, Real* r) override {
    residual_with<ExtendedSum<Scalar>>(b, x, r,
                                       [&] { block_->as_given().precise_residual(r, x, r); });
  }

  FloatingParts find_floating_parts() override {
    ProcessBorder links(*halo_);
    links.links.reserve(border().nonzeros());
    for (const Column i : border_rows_) {
      border().for_each_in_row(i, [&](Column ghost, Scalar value) {
        links.links.push_back({i, ghost, std::real(value), std::abs(value), false});
      });
    }
    FloatingParts parts = as<SparseRows<Scalar>>(*block_)->floating_parts(comm_, &links);
    keep_one_anchor_per_part(comm_, parts);
    return parts;
  }

  void set_anchors(std::vector<Anchor> anchors) override {
    block_->set_anchors(std::move(anchors));
  }

  /// Collective.
  bool inherit_analysis(Operator<Real>& previous) override {
    auto* old = as<DistributedRows>(previous);
    return !comm_.any(old == nullptr || old->halo_->ghosts() != halo_->ghosts() ||
                      !border().has_pattern_of(old->border()) ||
                      !as<ReusableAnalysis<Real>>(*block_)->inherit_analysis(*old->block_));
  }

 private:
  [[nodiscard]] const CsrView<Scalar>& border() const { return border_->view(); }

  CsrView<double> real_border() {
    if constexpr (is_complex<Scalar>) {
      real_border_ = real_form(border());
    } else {
      real_border_.follow(border());
    }
    return real_border_.view();
  }

  /// Returns the ghosts.
  template <class StorageIndex>
  std::vector<Index> split(const Partition& partition,
                           const SparseInput<Scalar, StorageIndex>& input, bool check) {
    require(input.cols == partition.total(), "A has ", input.cols, " columns, but the ranks hold ",
            partition.total(), " rows in all");
    check_offsets("A", input);
    const Index first = partition.first();
    GhostList list;
    Csr<Scalar> border = select(input, false, first, [&](Index row, Index column, Scalar value) {
      require(column >= 0 && column < input.cols, "A's index ", column,
              " is out of range for size ", input.cols);
      if (check && !std::isfinite(std::abs(value)))
        reject_non_finite({}, first + row, column, value);
      return list(column);
    });
    auto [ghosts, place_of] = std::move(list).sorted();
    for (Column& column : border.columns) column = place_of[column];
    border.cols = static_cast<Index>(ghosts.size());
    border_.emplace(CheckedRows<Scalar>::from_unsorted(std::move(border)));
    for (Column i = 0; i < input.rows; ++i) {
      if (border_->view().length(i) > 0) border_rows_.push_back(i);
    }

    const auto own_block = [&] {
      return CheckedRows<Scalar>::from_unsorted(
          select(input, true, first,
                 [&](Index, Index column, Scalar) { return static_cast<Column>(column - first); }));
    };
    MatrixLabel label = MatrixLabel::of_system();
    label.first = first;
    try {
      block_ = operator_from_rows(label, own_block(), check, false);
    } catch (const Asymmetric&) {
      block_ = sparse_stand_in(label, own_block());
      if (!block_) throw;
    }
    return std::move(ghosts);
  }

  /// The entries in the own columns, which start at `first`, or else the others. They get the
  /// column that number(row, column, value) returns.
  template <class StorageIndex, class Number>
  static Csr<Scalar> select(const SparseInput<Scalar, StorageIndex>& input, bool takes_own,
                            Index first, const Number& number) {
    const Index n = input.rows;
    const auto is_taken = [=](Index column) {
      return (column >= first && column < first + n) == takes_own;
    };
    const Index count = std::count_if(input.indices, input.indices + input.offsets[n], is_taken);
    Csr<Scalar> part(n, n);
    part.columns = Buffer<Column>(count);
    part.values = Buffer<Scalar>(count);
    for (Index i = 0, size = 0; i < n; part.offsets[++i] = size) {
      for (Index k = input.offsets[i], end = input.offsets[i + 1]; k < end; ++k) {
        if (!is_taken(input.indices[k])) continue;
        part.columns[size] = number(i, input.indices[k], input.values[k]);
        part.values[size++] = input.values[k];
      }
    }
    return part;
  }

  /// The column of a row that only fixes a value counts in the residual alone, as in StandIn.
  void set_boundary_columns_apart() {
    const auto& block = *as<SparseRows<Scalar>>(block_->as_given());
    const Index n = halo_->own();
    Buffer<bool> is_fixed(halo_->size());
    for (Index i = 0; i < n; ++i) is_fixed[i] = block.holds_only_its_diagonal(i);
    for (const Column i : border_rows_)
      border().for_each_in_row(i, [&](Column, Scalar value) { is_fixed[i] &= value == Scalar{0}; });
    halo_->fill(is_fixed.data());
    const CsrView<Scalar> given = border();
    const auto moves = [&](Index k) {
      return is_fixed[n + given.columns[k]] && given.values[k] != Scalar{0};
    };
    for (Index k = 0; k < given.nonzeros() && !given_border_; ++k) {
      if (moves(k)) given_border_ = std::exchange(border_, std::nullopt);
    }
    if (given_border_) {
      Csr<Scalar> rest = Csr<Scalar>::with_pattern_of(given);
      for (Index i = 0, size = 0; i < n; rest.offsets[++i] = size) {
        for (Index k = given.offsets[i]; k < given.offsets[i + 1]; ++k) {
          rest.columns[size] = given.columns[k];
          rest.values[size] = given.values[k];
          size += moves(k) ? 0 : 1;
        }
      }
      border_.emplace(std::move(rest));
    }
    if (!comm_.any(given_border_ || block_->is_stand_in())) return;
    std::vector<Column> fixed;
    for (Column i = 0; i < block.size(); ++i) {
      if (is_fixed[i / reals]) fixed.push_back(i);
    }
    this->stand_in_for(nullptr, std::move(fixed));
  }

  /// Each column goes to the owner of its mirror image, with the diagonal entries of its rows.
  void check_border() {
    const Csr<Scalar> columns = transpose(border());
    Parcel<Scalar> sent{2};
    sent.columns.reserve(columns.columns.size());
    sent.values.reserve(2 * columns.columns.size());
    for (Index ghost = 0; ghost < columns.rows; ++ghost) {
      sent.begin_row();
      columns.view().for_each_in_row(ghost, [&](Column i, Scalar value) {
        const std::array<Scalar, 2> pair{value, diagonal()[reals * i]};
        sent.put(halo_->global(i), pair.data());
      });
    }
    const Parcel<Scalar> mirrors = sent.send(halo_->inward());
    comm_.agree_on([&] {
      const CsrView<Scalar> a = border();
      const auto column_at = [&](Index k) { return halo_->ghosts()[a.columns[k]]; };
      for (std::size_t row = 0, next = 0; row < mirrors.lengths.size(); ++row) {
        const Column i = halo_->shared()[row];
        for (Index k = a.offsets[i], left = mirrors.lengths[row]; left > 0; --left, ++next) {
          const Index j = mirrors.columns[next];
          while (k < a.offsets[i + 1] && column_at(k) < j) ++k;
          const Scalar own = k < a.offsets[i + 1] && column_at(k) == j ? a.values[k] : Scalar{0};
          const Scalar* far_end = &mirrors.values[2 * next];
          if (own != conjugate(far_end[0]))
            require_close(i, j, own, far_end[0], std::real(far_end[1]));
        }
      }
    });
  }

  void require_close(Column i, Index column, Scalar own, Scalar mirror, Real far_diagonal) const {
    const Index row = halo_->global(i);
    const double allowed =
        are_widened(own, mirror) ? gap_from_rounding<float> : gap_from_rounding<double>;
    require(relative_gap(own, mirror, diagonal()[reals * i], far_diagonal) <= allowed,
            "A must be symmetric, but A[", row, ", ", column, "] is ", InFull<Scalar>{own},
            " and A[", column, ", ", row, "] is ", InFull<Scalar>{mirror});
  }

  template <class Sum>
  [[nodiscard]] Sum row_product(const CsrView<Scalar>& a, Index row) const {
    Sum sum{};
    a.for_each_in_row(row,
                      [&](Column ghost, Scalar value) { add_product(sum, value, ghosts_[ghost]); });
    return sum;
  }

  /// subtract_block() takes the block's part from r. What rounding leaves of b less the border's
  /// part is kept aside until after that cancellation.
  template <class Sum, class SubtractBlock>
  void residual_with(const Real* b, const Real* x, Real* r, const SubtractBlock& subtract_block) {
    using Wide = Widened<Scalar>;
    halo_->start_fill(reinterpret_cast<const Scalar*>(x), ghosts_.data());
    copy(this->size(), b, r);
    halo_->finish();
    auto* rest = reinterpret_cast<Scalar*>(r);
    const CsrView<Scalar> a = given_border_ ? given_border_->view() : border();
    roundings_.resize(border_rows_.size());
    for (std::size_t k = 0; k < border_rows_.size(); ++k) {
      const Column i = border_rows_[k];
      Sum excess = row_product<Sum>(a, i);
      excess += -Wide(rest[i]);
      rest[i] = static_cast<Scalar>(Wide{} - excess);
      roundings_[k] = static_cast<Scalar>(-Wide(rest[i]) - excess);
    }
    subtract_block();
    for (std::size_t k = 0; k < border_rows_.size(); ++k) rest[border_rows_[k]] += roundings_[k];
  }

  const Communicator& comm_;
  std::optional<Halo> halo_;
  MatrixPointer<Scalar> block_;
  std::optional<CheckedRows<Scalar>> border_;        ///< The entries in the columns of ghosts.
  std::optional<CheckedRows<Scalar>> given_border_;  ///< If that lacks boundary columns.
  std::vector<Column> border_rows_;                  ///< Those that have some.
  Buffer<Scalar> ghosts_;                            ///< The entries of x that they need.
  std::vector<Scalar> roundings_;
  std::conditional_t<is_complex<Scalar>, Csr<double>, Converted<double, Real>> real_border_;
  std::vector<Index> real_ghosts_;
};

}  // namespace thalweg::detail
