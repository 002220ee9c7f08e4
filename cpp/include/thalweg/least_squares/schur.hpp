#pragma once

// Solves with the normal matrix of a sparse Jacobian by eliminating its local sets first (Triggs,
// McLauchlan, Hartley and Fitzgibbon, Bundle adjustment: a modern synthesis, 2000, section 6.1).

#include <algorithm>
#include <atomic>
#include <cmath>
#include <optional>
#include <vector>

#include "thalweg/least_squares/block_gram.hpp"
#include "thalweg/minimize/objective/sparse_hessian.hpp"

namespace thalweg::detail {

/// With the local columns first, J'WJ = [V E; E' U], and V has a small block for each set. With
/// V = LL' and Y = L^-1 E, the shared parameters are left with S = U - Y'Y. J'WJ itself, whose
/// entries are nearly all in E, is never a sparse matrix.
template <class Real>
class SchurSolver : Pinned {
 public:
  SchurSolver(LocalSets sets, const CsrView<double>& a)
      : sets_(std::move(sets)), shared_rows_(sets_.blocks.starts), y_(sets_.blocks.starts) {
    lay_out(a);
    gram_.emplace(sets_.blocks.starts, std::initializer_list<const Panels*>{&shared_rows_, &y_});
    if (gram_->entries() > max_rows || !fits_in_memory(40 * gram_->entries())) {
      fail<TooLarge>(
          "the normal equations will not fit in memory; give the Jacobian as an operator");
    }
    for (Buffer<double>* values : {&u_, &s_}) values->resize(static_cast<Index>(gram_->entries()));
  }

  /// Forms V, E and U. Null weights are ones.
  void take_values(const CsrView<double>& a, const double* weights) {
    for_each_set(count() + 1, a.nonzeros(), [&](Index set) { add_up_rows(a, weights, set); });
    gram_->multiply(shared_rows_, [&](Index, Index, double entry, Index place, Index /*mirror*/) {
      u_[place] = entry;
    });
  }

  /// Of F J'WJ F + damping I, with F = diag(factors) and the diagonal first raised by a share of
  /// itself. False if a block of V is not definite. `factors` is borrowed.
  bool factorise(const double* factors, double damping, double boost) {
    factors_ = factors;
    // A variable without a factor or without entries is on its own.
    const auto shifted = [&](double entry) {
      return entry > 0 ? entry * (1 + boost) + damping : 1;
    };
    std::atomic<bool> is_definite{true};
    for_each_set(count(), 2 * y_.values.size(), [&](Index set) {
      if (!eliminate(set, shifted)) is_definite = false;
    });
    if (!is_definite) return false;
    const Column* shared = sets_.blocks.items.data();
    gram_->multiply(y_, [&](Index i, Index j, double entry, Index place, Index mirror) {
      const double scale = factors[shared[i]] * factors[shared[j]];
      s_[place] = s_[mirror] =
          (i == j ? shifted(scale * u_[place]) : scale * u_[place]) - scale * entry;
    });
    reduced_.assign(gram_->input(s_.data()));
    return true;
  }

  /// False if S is not definite. A large one is solved by iteration, to `rtol`.
  bool solve(const double* b, double* x, double rtol) {
    const Column* shared = sets_.blocks.items.data();
    const Index kept = sets_.blocks.starts.back();
    const EvenParts parts(count(), std::max<Index>(count() / most_parts, 256));
    sums_.grow((parts.count() + 1) * kept);
    parallel_for(parts.count(), y_.values.size(), [&](Index part) {
      double* sums = &sums_[(part + 1) * kept];
      std::fill_n(sums, kept, 0.0);
      for (Index set = parts[part]; set < parts[part + 1]; ++set) forward(set, b, x, sums);
    });
    double* right = &sums_[kept];
    for (Index i = 0; i < kept; ++i) {
      for (Index part = 1; part < parts.count(); ++part) right[i] += right[part * kept + i];
      right[i] = b[shared[i]] - factors_[shared[i]] * right[i];
    }
    if (!reduced_.solve(0, right, sums_.data(), rtol)) return false;
    for (Index i = 0; i < kept; ++i) {
      x[shared[i]] = sums_[i];
      sums_[i] *= factors_[shared[i]];
    }
    for_each_set(count(), y_.values.size(), [&](Index set) { backward(set, sums_.data(), x); });
    return true;
  }

 private:
  static constexpr Index most_parts = 16;  // Each has a vector of the shared parameters.

  [[nodiscard]] Index count() const { return sets_.columns.count(); }

  template <class Visit>
  static void for_each_set(Index count, Index work, const Visit& visit) {
    const Index parts = std::min(count, part_count(work, 8192));
    parallel_for(parts, work, [&](Index part) {
      for (Index set = count * part / parts; set < count * (part + 1) / parts; ++set) visit(set);
    });
  }

  void lay_out(const CsrView<double>& a);

  /// Adds up the set's rows of [V E], and copies the shared part of its rows of sqrt(W) J.
  void add_up_rows(const CsrView<double>& a, const double* weights, Index set) {
    const Index size = set < count() ? sets_.columns.length(set) : 0;
    const Index stride = set < count() ? size + y_.width(set) : 0;
    double* sums = normal_.data() + normal_starts_[set];
    std::fill_n(sums, size * stride, 0.0);
    for (Index place = sets_.rows.starts[set]; place < sets_.rows.starts[set + 1]; ++place) {
      const Index i = sets_.rows.items[place];
      const double weight = weights != nullptr ? weights[i] : 1;
      const double root = weights != nullptr ? std::sqrt(weight) : 1;
      double* copied = shared_rows_.values.data() + row_starts_[place];
      const Index length = a.length(i);
      const double* values = a.values + a.offsets[i];
      const Target* targets = &targets_[a.offsets[i]];
      for (Index k = 0; k < length; ++k) {
        if (targets[k].in_row >= 0) {
          copied[targets[k].in_row] = root * values[k];
          continue;
        }
        double* row = sums + targets[k].in_set * stride;
        const double factor = weight * values[k];
        for (Index l = 0; l < length; ++l) row[targets[l].in_set] += factor * values[l];
      }
    }
  }

  /// Sets the set's L, with its diagonal inverted, and its rows of Y before the shared factors.
  template <class Shifted>
  bool eliminate(Index set, const Shifted& shifted) {
    const Index size = sets_.columns.length(set);
    const Index width = y_.width(set);
    const Column* columns = sets_.columns.begin(set);
    double* l = &l_[l_starts_[set]];
    double* y = y_.values.data() + y_.start(set);
    for (Index i = 0; i < size; ++i) {
      const double* v = &normal_[normal_starts_[set] + i * (size + width)];
      const double factor = factors_[columns[i]];
      double* row = l + i * size;
      double pivot = shifted(factor * v[i] * factor);
      for (Index j = 0; j < i; ++j) {
        double rest = factor * v[j] * factors_[columns[j]];
        for (Index k = 0; k < j; ++k) rest -= row[k] * l[j * size + k];
        pivot -= square(row[j] = rest * l[j * size + j]);
      }
      if (!(pivot > 0)) return false;
      row[i] = 1 / std::sqrt(pivot);
      double* out = y + i * width;
      const double own = factor * row[i];
      for (Index q = 0; q < width; ++q) out[q] = own * v[size + q];
      for (Index j = 0; j < i; ++j) {
        const double multiple = row[j] * row[i];
        for (Index q = 0; q < width; ++q) out[q] -= multiple * y[j * width + q];
      }
    }
    return true;
  }

  /// Puts z = L^-1 b in x, and adds Y'z to `sums`.
  void forward(Index set, const double* b, double* x, double* sums) const {
    const Index size = sets_.columns.length(set);
    const Column* columns = sets_.columns.begin(set);
    for (Index i = 0; i < size; ++i) {
      const double* row = &l_[l_starts_[set] + i * size];
      double z = b[columns[i]];
      for (Index j = 0; j < i; ++j) z -= row[j] * x[columns[j]];
      x[columns[i]] = z *= row[i];
      const double* y = y_.values.data() + y_.start(set) + i * y_.width(set);
      y_.for_each_column(set, [&](Index j, Index q) { sums[j] += z * y[q]; });
    }
  }

  /// x = L'^-1 (z - Y shared)
  void backward(Index set, const double* shared, double* x) const {
    const Index size = sets_.columns.length(set);
    const Column* columns = sets_.columns.begin(set);
    const double* l = &l_[l_starts_[set]];
    for (Index i = size - 1; i >= 0; --i) {
      double rest = x[columns[i]];
      const double* y = y_.values.data() + y_.start(set) + i * y_.width(set);
      y_.for_each_column(set, [&](Index j, Index q) { rest -= y[q] * shared[j]; });
      for (Index j = i + 1; j < size; ++j) rest -= l[j * size + i] * x[columns[j]];
      x[columns[i]] = rest * l[i * size + i];
    }
  }

  /// Where an entry of J belongs.
  struct Target {
    Column in_set;  ///< Its column of the set's [V E].
    Column in_row;  ///< Its column of its panel of `shared_rows_`, or -1 if it is local.
  };

  LocalSets sets_;
  Buffer<Target> targets_;
  Panels shared_rows_;
  std::vector<Index> row_starts_;  ///< In `shared_rows_`, for each row as the sets list them.
  Buffer<double> normal_;          ///< [V E] for each set, by rows.
  std::vector<Index> normal_starts_{0};
  Buffer<double> l_;
  std::vector<Index> l_starts_{0};
  Panels y_;
  std::optional<BlockGram> gram_;
  Buffer<double> u_, s_, sums_;
  SparseHessian<Real> reduced_;
  const double* factors_ = nullptr;
};

template <class Real>
void SchurSolver<Real>::lay_out(const CsrView<double>& a) {
  const Lists& blocks = sets_.blocks;
  // For a local column, `block_of` is -1 and `offset_of` is its place in its set.
  std::vector<Column> block_of(a.cols, -1);
  std::vector<Column> offset_of(a.cols);
  for (const Lists* lists : {&sets_.columns, &sets_.blocks}) {
    for (Column list = 0; list < lists->count(); ++list) {
      for (Column k = 0; k < lists->length(list); ++k) {
        offset_of[lists->begin(list)[k]] = k;
        if (lists == &blocks) block_of[lists->begin(list)[k]] = list;
      }
    }
  }
  // Sorts the blocks that the rows have into `found`, and notes where each then starts.
  const auto list_blocks = [&](const Column* row, const Column* end, std::vector<Column>& found,
                               std::vector<Column>& starts) {
    found.clear();
    for (; row != end; ++row) {
      a.for_each_in_row(*row, [&](Index j, double /*value*/) {
        if (block_of[j] >= 0 && offset_of[j] == 0) found.push_back(block_of[j]);
      });
    }
    std::sort(found.begin(), found.end());
    found.erase(std::unique(found.begin(), found.end()), found.end());
    Column width = 0;
    for (const Column b : found)
      starts[b] = std::exchange(width, width + static_cast<Column>(blocks.length(b)));
    return width;
  };
  const auto have_same_columns = [&](Index i, Index k) {
    return std::equal(a.columns + a.offsets[i], a.columns + a.offsets[i + 1],
                      a.columns + a.offsets[k], a.columns + a.offsets[k + 1]);
  };
  std::vector<Column> of_set, of_row, of_panel;
  std::vector<Column> in_set(blocks.count()), in_row(blocks.count());
  Index depth = 0;
  Index row_width = 0;
  const auto end_panel = [&] {
    shared_rows_.blocks.items.insert(shared_rows_.blocks.items.end(), of_panel.begin(),
                                     of_panel.end());
    shared_rows_.end_panel(std::exchange(depth, 0));
  };
  targets_.resize(a.nonzeros());
  row_starts_.assign(1, 0);
  for (Index set = 0; set <= count(); ++set) {
    const auto size = static_cast<Column>(set < count() ? sets_.columns.length(set) : 0);
    if (set < count()) {
      const Index width = list_blocks(sets_.rows.begin(set), sets_.rows.end(set), of_set, in_set);
      y_.blocks.items.insert(y_.blocks.items.end(), of_set.begin(), of_set.end());
      y_.end_panel(size);
      normal_starts_.push_back(normal_starts_.back() + size * (size + width));
      l_starts_.push_back(l_starts_.back() + Index{size} * size);
    }
    for (const Column* row = sets_.rows.begin(set); row != sets_.rows.end(set); ++row, ++depth) {
      const bool repeats = row != sets_.rows.begin(set) && have_same_columns(row[-1], *row);
      if (!repeats) row_width = list_blocks(row, row + 1, of_row, in_row);
      row_starts_.push_back(row_starts_.back() + row_width);
      if (repeats) {
        std::copy_n(targets_.data() + a.offsets[row[-1]], a.length(*row),
                    targets_.data() + a.offsets[*row]);
        continue;
      }
      if (of_row != of_panel) end_panel(), of_panel = of_row;
      for (Index k = a.offsets[*row]; k < a.offsets[*row + 1]; ++k) {
        const Column b = block_of[a.columns[k]];
        const Column offset = offset_of[a.columns[k]];
        targets_[k] =
            b < 0 ? Target{offset, -1} : Target{size + in_set[b] + offset, in_row[b] + offset};
      }
    }
  }
  end_panel();
  shared_rows_.finish();
  y_.finish();
  normal_.resize(normal_starts_.back());
  l_.resize(l_starts_.back());
}

}  // namespace thalweg::detail
