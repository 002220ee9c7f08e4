#pragma once

// Stores the curvature pairs of L-BFGS.

#include <Eigen/Core>
#include <algorithm>
#include <array>

#include "thalweg/core/memory.hpp"
#include "thalweg/kernels/buffer.hpp"
#include "thalweg/kernels/history.hpp"
#include "thalweg/minimize/methods/quasi_newton.hpp"

namespace thalweg::detail {

/// The last few pairs s = x - x' and y = g - g', with all their inner products. Pairs are numbered
/// from the oldest, and live in a ring of slots.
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
  template <int Squares>
  using Table = Room<double, Squares * fixed_pairs * fixed_pairs>;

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
    require_memory(m * (2.0 * sizeof(Real) * static_cast<double>(stride_) + 64 * m),
                   "method 'lbfgs'", n, "use a smaller memory, or method 'cg'");
    reserve(values_, 2 * capacity * stride_);
    reserve(products_, products_per_pair * capacity * EvenParts(n).count());
    reserve(table_, 2 * capacity * capacity);
    reserve(of_s_, capacity);
    reserve(of_y_, capacity);
  }

  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] Index capacity() const { return capacity_; }
  void clear() { size_ = used_ = oldest_ = 0; }

  const Real* s(Index i) { return slots().s(slot(i)); }
  const Real* y(Index i) { return slots().y(slot(i)); }
  double sg(Index i) { return products_[products_per_pair * slot(i)]; }
  double yg(Index i) { return products_[products_per_pair * slot(i) + 1]; }
  double& sy(Index i, Index j) { return entry(0, i, j); }  ///< For i <= j.
  double& yy(Index i, Index j) { return entry(1, i, j); }

  /// Takes in the last move, if there was one, and measures all pairs against the new gradient.
  /// Returns whether there is a new pair. One pass over the history, and one reduction.
  bool update(const Iterates<Vector>& iterates) {
    const bool has_moved = iterates.last_move().step != 0;
    const Index newest = slot(has_moved ? size_ : std::max<Index>(size_ - 1, 0));
    if (has_moved) used_ = std::max(used_, newest + 1);
    if (used_ == 0) return false;
    const Point<Vector>& old = iterates.previous();
    record_pair<Real>(
        n_,
        {slots(), used_, newest, iterates.current().x.data(), iterates.current().g.data(),
         has_moved ? old.x.data() : nullptr, old.g.data()},
        products_.data());
    iterates.space().sum(products_.data(), products_per_pair * used_);
    const double* own = &products_[products_per_pair * newest];
    if (!has_moved || !has_curvature(own[2], iterates.last_move(), epsilon<Real>) ||
        !(own[3] < infinity))
      return false;
    const Index last = size_++;
    for (Index i = 0; i <= last; ++i) {
      const double* with = &products_[products_per_pair * slot(i)];
      sy(i, last) = with[2];
      yy(i, last) = yy(last, i) = with[3];
    }
    return true;
  }

  /// The vector for the next direction: the s of the slot that the next pair will take, which saves
  /// one. If that is the oldest pair's, it may be read while being written, but release_oldest()
  /// must follow.
  Real* direction_storage() { return slots().s(slot(size_)); }

  void release_oldest() {
    if (size_ < capacity_) return;
    oldest_ = slot(1);
    --size_;
  }

  /// out = of_g g + S of_s + Y of_y, with null for zeros. Returns g'out and max |out|, over this
  /// process's entries.
  std::array<double, 2> linear_combination(const Real* g, double of_g, const double* of_s,
                                           const double* of_y, Real* out) {
    std::fill_n(of_s_.data(), used_, 0.0);
    std::fill_n(of_y_.data(), used_, 0.0);
    for (Index i = 0; i < size_; ++i) {
      of_s_[slot(i)] = of_s != nullptr ? of_s[i] : 0;
      of_y_[slot(i)] = of_y != nullptr ? of_y[i] : 0;
    }
    return mix_history<Real>(n_, {slots(), used_, g, of_g, of_s_.data(), of_y_.data(), out});
  }

 private:
  [[nodiscard]] Index slot(Index i) const {
    return oldest_ + i - (oldest_ + i >= capacity_ ? capacity_ : 0);
  }
  PairSlots<Real> slots() { return {values_.data(), stride_}; }
  double& entry(Index kind, Index i, Index j) {
    return table_[(kind * capacity_ + slot(i)) * capacity_ + slot(j)];
  }

  Index n_;
  Index capacity_;
  Index stride_;
  Index size_ = 0;
  Index oldest_ = 0;
  Index used_ = 0;  ///< Slots that have ever held a pair.
  Room<Real, 2 * fixed_pairs * Vector::RowsAtCompileTime> values_;
  Room<double, products_per_pair * fixed_pairs*(Vector::RowsAtCompileTime / 1024 + 1)> products_;
  Table<2> table_;
  Numbers of_s_;
  Numbers of_y_;
};

}  // namespace thalweg::detail
