#pragma once

// A sparse matrix whose rows are spread over processes.

#include <algorithm>
#include <memory>
#include <numeric>
#include <optional>
#include <vector>

#include "thalweg/distributed/communicator.hpp"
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

/// Messages for an array that holds counts[p] items for each process p in turn.
template <class Item>
std::vector<Communicator::Message> messages_for(Item* items, const std::vector<Index>& counts) {
  std::vector<Communicator::Message> messages;
  for (std::size_t peer = 0; peer < counts.size(); items += counts[peer++]) {
    if (counts[peer] > 0)
      messages.push_back({static_cast<int>(peer), items, counts[peer] * Index{sizeof(Item)}});
  }
  return messages;
}

/// Sends such an array, and returns the one received, whose counts replace `counts`.
template <class Item>
std::vector<Item> deliver(const Communicator& comm, std::vector<Item>& items,
                          std::vector<Index>& counts) {
  const auto sends = messages_for(items.data(), counts);
  counts = comm.trade_counts(counts);
  std::vector<Item> received(std::accumulate(counts.begin(), counts.end(), Index{0}));
  comm.start_exchange(sends, messages_for(received.data(), counts));
  comm.finish_exchange();
  return received;
}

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
    if (comm.any(check)) check_border();
  }

  Operator<Real>& local_block() override { return *block_; }

  [[nodiscard]] Index work() const override { return block_->work(); }
  [[nodiscard]] const Real* diagonal() const override { return block_->diagonal(); }
  void expect_products(double count) override { block_->expect_products(count); }

  double apply(const Real* x, Real* y) override {
    start_exchange(x);
    const double local = block_->apply(x, y);
    return local + add_border(1, x, y);
  }

  void residual(const Real* b, const Real* x, Real* r) override {
    start_exchange(x);
    block_->residual(b, x, r);
    add_border(-1, x, r);
  }

 private:
  struct Entry {
    Index row;
    Index column;
    Scalar value;
    Real diagonal;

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
    Csr<Scalar> block(n, n);
    block.columns = Buffer<Column>(input.offsets[n]);
    block.values = Buffer<Scalar>(input.offsets[n]);
    Index size = 0;
    for (Index i = 0; i < n; block.offsets[++i] = size) {
      for (Index k = input.offsets[i]; k < input.offsets[i + 1]; ++k) {
        const Index column = input.indices[k];
        if (column >= first && column < first + n) {
          block.columns[size] = static_cast<Column>(column - first);
          block.values[size++] = input.values[k];
          continue;
        }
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
    MatrixLabel label;
    label.first = first;
    block_ = operator_from_rows(label, CheckedRows<Scalar>::from_unsorted(std::move(block)), check,
                                false);
  }

  void plan_exchange() {
    std::vector<Index> wanted(border_.size());
    std::transform(border_.begin(), border_.end(), wanted.begin(),
                   [](const Entry& entry) { return entry.column; });
    std::sort(wanted.begin(), wanted.end());
    wanted.erase(std::unique(wanted.begin(), wanted.end()), wanted.end());
    std::vector<Index> counts(comm_.size());
    for (const Index column : wanted) ++counts[partition_.owner(column)];
    for (const Entry& entry : border_)
      ghost_of_.push_back(std::lower_bound(wanted.begin(), wanted.end(), entry.column) -
                          wanted.begin());
    ghosts_.resize(wanted.size());
    receives_ = messages_for(ghosts_.data(), counts);
    shared_rows_ = deliver(comm_, wanted, counts);
    outbox_.resize(shared_rows_.size());
    sends_ = messages_for(outbox_.data(), counts);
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
        require(compare_mirrored(own, mirror.value, diagonal_at(mirror.row), mirror.diagonal) !=
                    Symmetry::broken,
                "A must be symmetric, but A[", mirror.row, ", ", mirror.column, "] is ", own,
                " and A[", mirror.column, ", ", mirror.row, "] is ", mirror.value);
      }
    });
  }

  void start_exchange(const Real* x) {
    const auto* own = reinterpret_cast<const Scalar*>(x);
    for (std::size_t k = 0; k < outbox_.size(); ++k)
      outbox_[k] = own[shared_rows_[k] - partition_.first()];
    comm_.start_exchange(sends_, receives_);
  }

  /// y += sign (the border times x). Returns x' times that.
  double add_border(Real sign, const Real* x, Real* y) {
    comm_.finish_exchange();
    double inner_product = 0;
    for (std::size_t k = 0; k < border_.size(); ++k) {
      const Index i = border_[k].row - partition_.first();
      const Scalar term = sign * border_[k].value * ghosts_[ghost_of_[k]];
      reinterpret_cast<Scalar*>(y)[i] += term;
      inner_product += std::real(conjugate(reinterpret_cast<const Scalar*>(x)[i]) * term);
    }
    return inner_product;
  }

  const Communicator& comm_;
  Partition partition_;
  MatrixPointer<Scalar> block_;
  std::vector<Entry> border_;       ///< The entries in other processes' columns.
  std::vector<Index> ghost_of_;     ///< For each of those, its place in ghosts_.
  std::vector<Scalar> ghosts_;      ///< The entries of x that they need.
  std::vector<Index> shared_rows_;  ///< Those that others need from here.
  std::vector<Scalar> outbox_;
  std::vector<Communicator::Message> sends_;
  std::vector<Communicator::Message> receives_;
};

}  // namespace thalweg::detail
