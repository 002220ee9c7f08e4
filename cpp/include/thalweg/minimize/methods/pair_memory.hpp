#pragma once

// Stores the curvature pairs of L-BFGS.

#include <Eigen/Core>
#include <algorithm>
#include <array>

#include "thalweg/kernels/history.hpp"
#include "thalweg/minimize/methods/quasi_newton.hpp"
#include "thalweg/runtime/buffer.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

/// The last few pairs s = x - x' and y = g - g', with the inner products of the two. Pairs are
/// numbered from the oldest, and live in a ring of slots.
template <class Vector>
class PairMemory {
  using Real = typename Vector::Scalar;
  static constexpr bool is_fixed = Vector::RowsAtCompileTime != Eigen::Dynamic;
  static constexpr int fixed_pairs = 20;  ///< The most that the stack is asked to hold.

 public:
  /// Room for `Size` numbers on the stack if the vectors have a fixed size.
  template <class T, int Size>
  using Room = std::conditional_t<is_fixed, std::array<T, is_fixed ? Size : 1>, Buffer<T>>;
  using Numbers = Room<double, fixed_pairs>;

  template <class Storage>
  static void reserve([[maybe_unused]] Storage& room, [[maybe_unused]] Index size) {
    if constexpr (!is_fixed) room.resize(size);
  }

  PairMemory(Index capacity, Index n)
      : n_(n), capacity_(capacity), stride_(is_fixed ? n : round_up(n, 32) + 16) {
    require(capacity >= 1, "memory must be at least 1, but is ", capacity);
    require(!is_fixed || capacity <= fixed_pairs,
            "with fixed-size vectors, memory must be at most ", fixed_pairs);
    const auto m = static_cast<double>(capacity);
    require_memory(m * (2.0 * sizeof(Real) * static_cast<double>(stride_) + 8 * m),
                   "method 'lbfgs'", n, "use a smaller memory, or method 'cg'");
    reserve(values_, 2 * capacity * stride_);
    reserve(products_, products_per_pair * capacity * EvenParts(n).count());
    reserve(table_, capacity * capacity);
    reserve(factors_, capacity);
  }

  [[nodiscard]] Index size() const { return size_; }
  void clear() { size_ = used_ = oldest_ = 0; }

  const Real* s(Index i) { return s_in(slot(i)); }
  const Real* y(Index i) { return y_in(slot(i)); }
  double sg(Index i) { return products_[products_per_pair * slot(i)]; }
  double& sy(Index i, Index j) { return table_[slot(i) * capacity_ + slot(j)]; }  ///< For i <= j.

  /// Takes in the last move, if there was one, and measures all steps against the new gradient.
  /// Returns whether there is a new pair. One pass over the steps, and one reduction.
  bool update(const Iterates<Vector>& iterates) {
    const bool has_moved = iterates.last_move().step != 0;
    const Index newest = slot(has_moved ? size_ : std::max<Index>(size_ - 1, 0));
    if (has_moved) used_ = std::max(used_, newest + 1);
    if (used_ == 0) return false;
    const Point<Vector>& now = iterates.current();
    const Point<Vector>& old = iterates.previous();
    record_pair<Real>(n_,
                      {columns_from(s_in(0)), s_in(newest), y_in(newest), now.x.data(),
                       now.g.data(), has_moved ? old.x.data() : nullptr, old.g.data(),
                       iterates.free_gradient().data(), iterates.box() != nullptr},
                      products_.data());
    iterates.space().sum(products_.data(), products_per_pair * used_);
    const auto with_new_y = [&](Index i) { return products_[products_per_pair * slot(i) + 1]; };
    if (!has_moved || !has_curvature(with_new_y(size_), iterates.last_move(), epsilon<Real>))
      return false;
    const Index last = size_++;
    for (Index i = 0; i <= last; ++i) sy(i, last) = with_new_y(i);
    return true;
  }

  /// The vectors of the slot that the next pair will take, which serve as work space. If that is
  /// the oldest pair's, each may be read while being written, but release_oldest() must follow.
  Real* spare_s() { return s_in(slot(size_)); }
  Real* spare_y() { return y_in(slot(size_)); }

  void release_oldest() {
    if (size_ < capacity_) return;
    oldest_ = slot(1);
    --size_;
  }

  /// out = W (Y of_y - g), and Y'out over this process's entries unless `products` is null. It
  /// overwrites what sg() reads.
  void mix_changes(const Real* g, const double* of_y, const float* weights, Real* out,
                   double* products) {
    mix_columns<Real>(n_, {columns_from(y_in(0)), by_slot(of_y), g, -1, out, weights},
                      products != nullptr ? products_.data() : nullptr);
    for (Index i = 0; products != nullptr && i < size_; ++i) products[i] = products_[slot(i)];
  }

  /// out = of_r r + S of_s. Returns g'out and max |out|, over this process's entries.
  std::array<double, 2> mix_steps(const Real* r, double of_r, const double* of_s, const Real* g,
                                  Real* out) {
    return mix_columns<Real>(n_, {columns_from(s_in(0)), by_slot(of_s), r, of_r, out, nullptr, g});
  }

 private:
  [[nodiscard]] Index slot(Index i) const {
    return oldest_ + i - (oldest_ + i >= capacity_ ? capacity_ : 0);
  }
  Real* s_in(Index slot) { return values_.data() + 2 * slot * stride_; }
  Real* y_in(Index slot) { return s_in(slot) + stride_; }
  VectorSet<Real> columns_from(const Real* first) const { return {first, 2 * stride_, used_}; }

  const double* by_slot(const double* by_age) {
    std::fill_n(factors_.data(), used_, 0.0);
    for (Index i = 0; i < size_; ++i) factors_[slot(i)] = by_age[i];
    return factors_.data();
  }

  Index n_;
  Index capacity_;
  Index stride_;
  Index size_ = 0;
  Index oldest_ = 0;
  Index used_ = 0;  ///< Slots that have ever held a pair.
  Room<Real, 2 * fixed_pairs * Vector::RowsAtCompileTime> values_;
  Room<double, products_per_pair * fixed_pairs*(Vector::RowsAtCompileTime / 1024 + 1)> products_;
  Room<double, fixed_pairs * fixed_pairs> table_;
  Numbers factors_;
};

}  // namespace thalweg::detail
