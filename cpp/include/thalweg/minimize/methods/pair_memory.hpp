#pragma once

// Stores the curvature pairs of L-BFGS.

#include <algorithm>
#include <array>
#include <type_traits>

#include "thalweg/minimize/methods/quasi_newton.hpp"
#include "thalweg/runtime/buffer.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

/// The last few pairs s = x - x' and y = g - g', with the inner products of the two. Pairs are
/// numbered by age, from the newest, and live in a ring of slots.
template <class Problem>
class PairMemory {
  using Real = typename Problem::Real;
  static constexpr int rows = Problem::Vector::RowsAtCompileTime;
  static constexpr bool is_fixed = rows != Eigen::Dynamic;
  static constexpr int fixed_pairs = 20;  ///< The most that the stack is asked to hold.

 public:
  PairMemory(Index capacity, Index n)
      : n_(n),
        capacity_(capacity),
        stride_(is_fixed  ? n
                : n <= 32 ? round_up(n, lanes)
                          : round_up(n, 32) + 16) {
    require(capacity >= 1, "memory must be at least 1, but is ", capacity);
    if constexpr (is_fixed) {
      require(capacity <= fixed_pairs, "with fixed-size vectors, memory must be at most ",
              fixed_pairs);
    } else {
      const auto m = static_cast<double>(capacity);
      require_memory(m * (2.0 * sizeof(Real) * static_cast<double>(stride_) + 8 * m),
                     "method 'lbfgs'", n, "use a smaller memory, or method 'cg'");
      vectors_.resize(2 * capacity * stride_);
      numbers_.resize(numbers_for(capacity, EvenParts(n).count()));
    }
  }

  [[nodiscard]] Index size() const { return size_; }
  void clear() { size_ = 0; }

  [[nodiscard]] VectorSet<Real> steps() const {
    return {vectors_.data(), 2 * stride(), size_, newest_, capacity_};
  }

  [[nodiscard]] VectorSet<Real> changes() const {
    return {vectors_.data() + stride(), 2 * stride(), size_, newest_, capacity_};
  }

  /// s'y for the y of one pair: with its own s, and then with each older one. 1 / s'y precedes it.
  const double* sy(Index age) { return table_row(steps().slot(age)) + 1; }

  /// Room for a number for each pair. update() leaves s'g there.
  double* coefficients() { return numbers_.data(); }

  /// Room for what a kernel returns for each pair.
  double* products() { return table_row(capacity_); }

  /// Takes in the last move, if there was one, and measures all steps against the new gradient.
  /// Returns whether there is a new pair. One pass over the steps, and one reduction.
  THALWEG_DETAIL_INLINE bool update(const Iterates<Problem>& x) {
    const bool has_moved = x.last_move().step != 0;
    if (!has_moved && size_ == 0) return false;
    VectorSet<Real> measured = steps();
    if (has_moved) {
      measured.start = spare_slot();
      ++measured.count;
    }
    Real* s = vectors_.data() + 2 * measured.start * stride();
    const double* found = products();
    record_pair<Real>(n_,
                      {measured, s, s + stride(), x.current().x.data(), x.current().g.data(),
                       has_moved ? x.previous().x.data() : nullptr, x.previous().g.data(),
                       x.free_gradient().data(), x.box() != nullptr},
                      products());
    x.space().sum(products(), products_per_pair * measured.count);
    const bool has_pair = has_moved && has_curvature(found[1], x.last_move(), epsilon<Real>);
    if (has_pair) {
      newest_ = measured.start;
      ++size_;
      double* row = table_row(newest_);
      row[0] = 1 / found[1];
      for (Index age = 0; age < size_; ++age) row[age + 1] = found[products_per_pair * age + 1];
    } else if (has_moved) {
      found += products_per_pair;
    }
    for (Index age = 0; age < size_; ++age) coefficients()[age] = found[products_per_pair * age];
    return has_pair;
  }

  /// The vectors of the slot that the next pair will take, which serve as work space. If that is
  /// the oldest pair's, each may be read while being written, but release_oldest() must follow.
  Real* spare_s() { return vectors_.data() + 2 * spare_slot() * stride(); }
  Real* spare_y() { return spare_s() + stride(); }

  void release_oldest() { keep_newest(capacity_ - 1); }

  void keep_newest(Index count) { size_ = std::min(size_, count); }

 private:
  /// On the stack if the vectors have a fixed size.
  template <class T, Index Size>
  using Room = std::conditional_t<is_fixed, std::array<T, is_fixed ? Size : 1>, Buffer<T>>;

  static constexpr Index numbers_for(Index capacity, Index parts) {
    return capacity * (capacity + 2 + products_per_pair * parts);
  }

  [[nodiscard]] Index stride() const { return is_fixed ? rows : stride_; }
  [[nodiscard]] Index spare_slot() const { return (newest_ == 0 ? capacity_ : newest_) - 1; }
  double* table_row(Index slot) { return numbers_.data() + capacity_ + slot * (capacity_ + 1); }

  typename Problem::Size n_;
  Index capacity_;
  Index stride_;
  Index size_ = 0;
  Index newest_ = 0;
  Room<Real, Index{2} * fixed_pairs * rows> vectors_;
  Room<double, numbers_for(fixed_pairs, rows / 1024 + 1)> numbers_;
};

}  // namespace thalweg::detail
