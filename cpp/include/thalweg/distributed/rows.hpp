#pragma once

// A sparse matrix whose rows are spread over processes.

#include <algorithm>
#include <memory>
#include <numeric>
#include <optional>
#include <vector>

#include "thalweg/distributed/border.hpp"
#include "thalweg/operators/make.hpp"

namespace thalweg::detail {

/// Which consecutive rows each process holds.
class Partition {
 public:
  Partition(const Communicator& comm, Index rows_here) : rank_(comm.rank()) {
    starts_ = comm.trade_counts(std::vector<Index>(comm.size(), rows_here));
    starts_.insert(starts_.begin(), 0);
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  }

  [[nodiscard]] Index first() const { return starts_[rank_]; }
  [[nodiscard]] Index total() const { return starts_.back(); }
  [[nodiscard]] int owner(Index row) const {
    return static_cast<int>(std::upper_bound(starts_.begin(), starts_.end(), row) -
                            starts_.begin() - 1);
  }

 private:
  int rank_;
  std::vector<Index> starts_;
};

/// One process's rows of a sparse matrix. Their square block runs on the tuned kernels, while the
/// few entries of x that the border needs are on their way from the neighbours.
template <class Scalar>
class DistributedRows final : public StoredOperator<RealOf<Scalar>>,
                              public Partitioned<RealOf<Scalar>> {
  using Real = RealOf<Scalar>;

 public:
  /// Collective. The input's columns are global.
  template <class StorageIndex>
  DistributedRows(const Communicator& comm, const SparseInput<Scalar, StorageIndex>& input,
                  bool check)
      : StoredOperator<Real>(input.rows * reals_in<Scalar>, comm),
        comm_(comm),
        partition_(comm, input.rows) {
    comm.agree_on([&] { split(input, check); });
    plan_exchange();
    if (!comm.any(check)) return;
    set_boundary_columns_apart();
    check_border();
  }

  Operator<Real>& local_block() override { return *block_; }

  [[nodiscard]] Index work() const override { return block_->work(); }
  [[nodiscard]] const Real* diagonal() const override { return block_->diagonal(); }
  void expect_products(double count) override { block_->expect_products(count); }

  double apply(const Real* x, Real* y) override {
    start_exchange(x);
    const double local = block_->apply(x, y);
    comm_.finish_exchange();
    return local + add_entries(border_, 1, x, y);
  }

  void residual(const Real* b, const Real* x, Real* r) override {
    start_exchange(x);
    block_->as_given().residual(b, x, r);
    finish_residual(x, r);
  }

  void precise_residual(const Real* b, const Real* x, Real* r) override {
    start_exchange(x);
    block_->as_given().precise_residual(b, x, r);
    finish_residual(x, r);
  }

  FloatingParts find_floating_parts() override {
    ProcessBorder border(comm_, partition_.first(), [&](FunctionRef<Index(Column)> label_of) {
      const std::vector<Index> labels = exchange_labels(label_of);
      std::vector<Index> others(border_.size());
      for (std::size_t k = 0; k < border_.size(); ++k) others[k] = labels[border_[k].ghost];
      return others;
    });
    for (const Entry& entry : border_)
      border.links.push_back({static_cast<Column>(entry.row - partition_.first()),
                              std::real(entry.value), std::abs(entry.value), false});
    return as<SparseRows<Scalar>>(*block_)->floating_parts(comm_, &border);
  }

  void set_anchors(std::vector<Anchor> anchors) override {
    block_->set_anchors(std::move(anchors));
  }

 private:
  struct Entry {
    Index row;
    Index column;
    Scalar value;
    Real diagonal;
    Index ghost = 0;  ///< Where ghosts_ has the entry of x that it needs.

    bool operator<(const Entry& other) const {
      return std::pair(row, column) < std::pair(other.row, other.column);
    }
  };

  template <class StorageIndex>
  void split(const SparseInput<Scalar, StorageIndex>& input, bool check) {
    const Index n = input.rows;
    const Index first = partition_.first();
    require(input.cols == partition_.total(), "A has ", input.cols, " columns, but the ranks hold ",
            partition_.total(), " rows in all");
    check_offsets("A", input);
    for (Index i = 0; i < n; ++i) {
      for (Index k = input.offsets[i]; k < input.offsets[i + 1]; ++k) {
        const Index column = input.indices[k];
        if (column >= first && column < first + n) continue;
        require(column >= 0 && column < input.cols, "A's index ", column,
                " is out of range for size ", input.cols);
        if (check && !std::isfinite(std::abs(input.values[k])))
          reject_non_finite({}, first + i, column, input.values[k]);
        border_.push_back({first + i, column, input.values[k], 0});
      }
    }
    std::sort(border_.begin(), border_.end());
    std::size_t kept = 0;
    for (const Entry& entry : border_) {
      if (kept > 0 && !(border_[kept - 1] < entry)) {
        border_[kept - 1].value += entry.value;
      } else {
        border_[kept++] = entry;
      }
    }
    border_.resize(kept);
    MatrixLabel label = MatrixLabel::of_system();
    label.first = first;
    try {
      block_ = operator_from_rows(label, own_block(input), check, false);
    } catch (const Asymmetric&) {
      block_ = sparse_stand_in(label, own_block(input));
      if (!block_) throw;
    }
  }

  template <class StorageIndex>
  [[nodiscard]] CheckedRows<Scalar> own_block(
      const SparseInput<Scalar, StorageIndex>& input) const {
    const Index n = input.rows;
    Csr<Scalar> block(n, n);
    block.columns = Buffer<Column>(input.offsets[n]);
    block.values = Buffer<Scalar>(input.offsets[n]);
    Index size = 0;
    for (Index i = 0; i < n; block.offsets[++i] = size) {
      for (Index k = input.offsets[i]; k < input.offsets[i + 1]; ++k) {
        const Index column = input.indices[k] - partition_.first();
        if (column < 0 || column >= n) continue;
        block.columns[size] = static_cast<Column>(column);
        block.values[size++] = input.values[k];
      }
    }
    return CheckedRows<Scalar>::from_unsorted(std::move(block));
  }

  void plan_exchange() {
    std::vector<Index> wanted(border_.size());
    std::transform(border_.begin(), border_.end(), wanted.begin(),
                   [](const Entry& entry) { return entry.column; });
    std::sort(wanted.begin(), wanted.end());
    wanted.erase(std::unique(wanted.begin(), wanted.end()), wanted.end());
    std::vector<Index> counts(comm_.size());
    for (const Index column : wanted) ++counts[partition_.owner(column)];
    for (Entry& entry : border_)
      entry.ghost = std::lower_bound(wanted.begin(), wanted.end(), entry.column) - wanted.begin();
    ghost_counts_ = counts;
    ghosts_.resize(wanted.size());
    receives_ = messages_for(ghosts_.data(), counts);
    shared_rows_ = deliver(comm_, wanted, counts);
    outbox_.resize(shared_rows_.size());
    sends_ = messages_for(outbox_.data(), counts);
    shared_counts_ = std::move(counts);
  }

  /// Returns the label that its owner gives each ghost.
  [[nodiscard]] std::vector<Index> exchange_labels(FunctionRef<Index(Column)> label_of) const {
    std::vector<Index> own(shared_rows_.size());
    for (std::size_t k = 0; k < own.size(); ++k)
      own[k] = label_of(static_cast<Column>(shared_rows_[k] - partition_.first()));
    std::vector<Index> others(ghosts_.size());
    comm_.start_exchange(messages_for(own.data(), shared_counts_),
                         messages_for(others.data(), ghost_counts_));
    comm_.finish_exchange();
    return others;
  }

  /// The column of a row that only fixes a value counts in the residual alone, as in StandIn.
  void set_boundary_columns_apart() {
    const Index first = partition_.first();
    const auto& block = *as<SparseRows<Scalar>>(block_->as_given());
    std::vector<bool> is_fixed(block.size() / reals_in<Scalar>);
    for (std::size_t i = 0; i < is_fixed.size(); ++i)
      is_fixed[i] = block.holds_only_its_diagonal(static_cast<Index>(i));
    for (const Entry& entry : border_)
      is_fixed[entry.row - first] = is_fixed[entry.row - first] && entry.value == Scalar{0};
    const std::vector<Index> ghost_is_fixed =
        exchange_labels([&](Column i) { return is_fixed[i] ? 1 : 0; });
    const auto stays = [&](const Entry& entry) {
      return ghost_is_fixed[entry.ghost] == 0 || entry.value == Scalar{0};
    };
    const auto moved = std::stable_partition(border_.begin(), border_.end(), stays);
    boundary_columns_.assign(moved, border_.end());
    border_.erase(moved, border_.end());
    if (!comm_.any(!boundary_columns_.empty() || block_->is_stand_in())) return;
    std::vector<Column> fixed;
    for (Column i = 0; i < block.size(); ++i) {
      if (is_fixed[i / reals_in<Scalar>]) fixed.push_back(i);
    }
    this->stand_in_for(nullptr, std::move(fixed));
  }

  /// Each entry goes to the owner of its mirror image.
  void check_border() {
    const auto diagonal_at = [&](Index row) {
      return diagonal()[(row - partition_.first()) * reals_in<Scalar>];
    };
    std::vector<Entry> mirrors;
    std::vector<Index> counts(comm_.size());
    for (const Entry& entry : border_) {
      mirrors.push_back({entry.column, entry.row, entry.value, diagonal_at(entry.row)});
      ++counts[partition_.owner(entry.column)];
    }
    std::sort(mirrors.begin(), mirrors.end());
    const std::vector<Entry> received = deliver(comm_, mirrors, counts);
    comm_.agree_on([&] {
      for (const Entry& mirror : received) {
        const auto found = std::lower_bound(border_.begin(), border_.end(), mirror);
        const Scalar own = found != border_.end() && !(mirror < *found) ? found->value : Scalar{0};
        if (own == conjugate(mirror.value)) continue;
        const double allowed =
            are_widened(own, mirror.value) ? gap_from_rounding<float> : gap_from_rounding<double>;
        require(
            relative_gap(own, mirror.value, diagonal_at(mirror.row), mirror.diagonal) <= allowed,
            "A must be symmetric, but A[", mirror.row, ", ", mirror.column, "] is ",
            InFull<Scalar>{own}, " and A[", mirror.column, ", ", mirror.row, "] is ",
            InFull<Scalar>{mirror.value});
      }
    });
  }

  void start_exchange(const Real* x) {
    const auto* own = reinterpret_cast<const Scalar*>(x);
    for (std::size_t k = 0; k < outbox_.size(); ++k)
      outbox_[k] = own[shared_rows_[k] - partition_.first()];
    comm_.start_exchange(sends_, receives_);
  }

  void finish_residual(const Real* x, Real* r) {
    comm_.finish_exchange();
    add_entries(border_, -1, x, r);
    add_entries(boundary_columns_, -1, x, r);
  }

  /// y += sign (the entries times x). Returns x' times that.
  double add_entries(const std::vector<Entry>& entries, Real sign, const Real* x, Real* y) {
    double inner_product = 0;
    for (const Entry& entry : entries) {
      const Index i = entry.row - partition_.first();
      const Scalar term = sign * entry.value * ghosts_[entry.ghost];
      reinterpret_cast<Scalar*>(y)[i] += term;
      inner_product += std::real(conjugate(reinterpret_cast<const Scalar*>(x)[i]) * term);
    }
    return inner_product;
  }

  const Communicator& comm_;
  Partition partition_;
  MatrixPointer<Scalar> block_;
  std::vector<Entry> border_;  ///< The entries in other processes' columns.
  std::vector<Entry> boundary_columns_;
  std::vector<Scalar> ghosts_;      ///< The entries of x that they need.
  std::vector<Index> shared_rows_;  ///< Those that others need from here.
  std::vector<Index> ghost_counts_;
  std::vector<Index> shared_counts_;
  std::vector<Scalar> outbox_;
  std::vector<Communicator::Message> sends_;
  std::vector<Communicator::Message> receives_;
};

}  // namespace thalweg::detail
