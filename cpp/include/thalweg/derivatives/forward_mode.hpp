#pragma once

// Gradients, Hessians and Jacobians from calls with dual numbers. Each call gives the derivatives
// by a block of variables, whose width is fixed so that no number allocates.

#include <Eigen/Core>
#include <algorithm>
#include <optional>
#include <type_traits>
#include <utility>

#include "thalweg/core/errors.hpp"
#include "thalweg/core/sizes.hpp"
#include "thalweg/derivatives/dual_functions.hpp"

// Duals stay in registers only if the functions that pass them are inlined.
#ifdef __GNUC__
#define THALWEG_DETAIL_FLATTEN __attribute__((flatten, noinline))
#else
#define THALWEG_DETAIL_FLATTEN
#endif

namespace thalweg::detail {

/// The width of a block among n variables. One with a few unused slopes fills whole registers, and
/// beyond 16 a product's operands no longer fit in them.
constexpr int block_width(int n) {
  if (n == Eigen::Dynamic || n > 16) return 8;
  return n <= 2 ? n : (n + 3) / 4 * 4;
}

template <class Vector>
using FirstOrder = Dual<typename Vector::Scalar, block_width(Vector::RowsAtCompileTime)>;

template <class Number, class Vector>
using VectorLike = Eigen::Matrix<Number, Vector::RowsAtCompileTime, 1>;

/// Calls use(first, count) for each block of n variables, while those have unit slopes. The slopes
/// of variable(j) must be 0 at the start.
template <int Width, class Size, class Variable, class Use>
THALWEG_DETAIL_INLINE void for_each_block(Size n, const Variable& variable, const Use& use) {
  for (Index first = 0; first < n; first += Width) {
    const Index count = std::min<Index>(Width, n - first);
    for (Index k = 0; k < count; ++k) variable(first + k).slopes()[k] = 1;
    use(first, count);
    for (Index k = 0; k < count; ++k) variable(first + k).slopes()[k] = 0;
  }
}

/// Returns f(x), and sets its gradient.
template <class F, class Vector>
typename Vector::Scalar forward_gradient(F& f, const Vector& x, Vector& g) {
  using Number = FirstOrder<Vector>;
  VectorLike<Number, Vector> at = x.template cast<Number>();
  typename Vector::Scalar value = 0;
  g.resize(x.size());
  for_each_block<block_width(Vector::RowsAtCompileTime)>(
      x.size(), [&](Index j) -> Number& { return at[j]; },
      [&](Index first, Index count) {
        const Number y = f(std::as_const(at));
        value = y.value();
        for (Index k = 0; k < count; ++k) g[first + k] = y.slopes()[k];
      });
  return value;
}

/// H V, as the gradients of the derivatives of f along the columns of V, which are few.
template <class F, class Vector, class Directions>
void forward_hessian_times(F& f, const Vector& x, const Directions& v, Directions& product) {
  constexpr int columns = Directions::ColsAtCompileTime;
  using Number = Dual<FirstOrder<Vector>, columns>;
  VectorLike<Number, Vector> at = x.template cast<Number>();
  for (Index j = 0; j < x.size(); ++j) {
    for (Index c = 0; c < columns; ++c) at[j].slopes()[c].value() = v(j, c);
  }
  product.resize(x.size(), columns);
  for_each_block<block_width(Vector::RowsAtCompileTime)>(
      x.size(), [&](Index j) -> FirstOrder<Vector>& { return at[j].value(); },
      [&](Index first, Index count) {
        const Number y = f(std::as_const(at));
        for (Index c = 0; c < columns; ++c) {
          for (Index k = 0; k < count; ++k) product(first + k, c) = y.slopes()[c].slopes()[k];
        }
      });
}

/// A number that is NaN, with slopes that are too.
template <class Number>
Number undefined() {
  return Number(1) * not_a_number;
}

/// The Jacobian of residuals that f(x) returns or f(x, r) sets, and the work space for it.
///
/// If one block holds all the variables, a call with duals gives the residuals too. That saves the
/// plain call wherever a Jacobian follows, which is expected if one followed the last residuals.
template <class Vector, int Rows>
class ForwardJacobian {
 public:
  /// Gives the residuals and prepares the Jacobian, or returns false if that is unlikely to pay.
  /// There are `count` residuals, unless that is 0.
  template <class F, class Residuals>
  THALWEG_DETAIL_INLINE bool anticipate([[maybe_unused]] F& f, [[maybe_unused]] const Vector& x,
                                        [[maybe_unused]] Index count,
                                        [[maybe_unused]] Residuals& r) {
    if constexpr (is_one_block) {
      if (!std::exchange(was_wanted_, false)) return false;
      move_to(x, count);
      call(f);
      r.resize(r_.size());
      for (Index i = 0; i < r_.size(); ++i) r[i] = r_[i].value();
      prepared_at_ = x;
    }
    return is_one_block;
  }

  /// `out` has its size.
  template <class F, class Jacobian>
  void compute(F& f, const Vector& x, Jacobian& out) {
    was_wanted_ = true;
    if constexpr (is_one_block) {
      if (prepared_at_ != x) {
        move_to(x, out.rows());
        call(f);
        prepared_at_ = x;
      }
      take_columns(0, x.size(), out);
    } else {
      move_to(x, out.rows());
      for_each_block<width>(
          x.size(), [&](Index j) -> Number& { return x_[j]; },
          [&](Index first, Index count) {
            call(f);
            take_columns(first, count, out);
          });
    }
  }

 private:
  using Number = FirstOrder<Vector>;
  static constexpr int parameters = Vector::RowsAtCompileTime;
  static constexpr int width = block_width(parameters);
  static constexpr bool is_one_block = 0 < parameters && parameters <= width;

  THALWEG_DETAIL_INLINE void move_to(const Vector& x, Index count) {
    if (!std::exchange(has_started_, true)) {
      x_.setZero(x.size());
      for (Index j = 0; is_one_block && j < x.size(); ++j) x_[j].slopes()[j] = 1;
      r_.setConstant(Rows < 0 ? count : Rows, undefined<Number>());
    }
    for (Index j = 0; j < x.size(); ++j) x_[j].value() = x[j];
  }

  template <class F>
  THALWEG_DETAIL_FLATTEN void call(F& f) {
    const auto& x = x_;
    if constexpr (!std::is_invocable_v<F&, const Vector&>) {
      f(x, r_);
    } else {
      using Returned = std::decay_t<decltype(f(x))>;
      constexpr bool has_slopes = std::is_same_v<typename Returned::Scalar, Number>;
      static_assert(has_slopes,
                    "with_autodiff needs residuals with the scalar type of x; return an "
                    "Eigen::Matrix<T, M, 1>, and not one of double");
      if constexpr (std::is_same_v<Returned, decltype(r_)>) {
        r_ = f(x);
      } else if constexpr (has_slopes) {
        r_ = f(x).matrix();
      }
    }
  }

  template <class Jacobian>
  THALWEG_DETAIL_INLINE void take_columns(Index first, Index count, Jacobian& out) const {
    const Index m = out.rows();
    require(r_.size() == m, "the number of residuals changed from ", m, " to ", r_.size());
    for (Index i = 0; i < m; ++i) {
      for_range(FixedSize<width>(), 0, count,
                [&](Index k) { out(i, first + k) = r_[i].slopes()[k]; });
    }
  }

  VectorLike<Number, Vector> x_;
  Eigen::Matrix<Number, Rows, 1> r_;
  std::optional<Vector> prepared_at_;  ///< Where `r_` holds the whole Jacobian.
  bool has_started_ = false;
  bool was_wanted_ = true;  ///< Whether a Jacobian followed the last residuals.
};

}  // namespace thalweg::detail

#undef THALWEG_DETAIL_FLATTEN
