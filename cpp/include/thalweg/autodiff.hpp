#pragma once

// Exact derivatives of generic functions, by forward mode.

#include <Eigen/Core>
#include <functional>
#include <type_traits>
#include <utility>

#include "thalweg/derivatives/forward_mode.hpp"
#include "thalweg/least_squares.hpp"
#include "thalweg/minimize.hpp"

namespace thalweg {
namespace detail {

/// How a functor is kept: as a copy, or for std::ref(f) as a reference.
template <class F>
struct Kept {
  using Type = F;
};

template <class F>
struct Kept<std::reference_wrapper<F>> {
  using Type = F&;
};

template <class F>
using OnlyCall = decltype(&std::remove_reference_t<F>::operator());

template <class F>
inline constexpr bool is_generic =
    std::is_class_v<std::remove_reference_t<F>> && !is_valid<OnlyCall, F>;

/// Gives an objective its derivatives. For residuals FunctorModel does that, and keeps the work
/// space, so this holds no state and threads may share it.
template <class F, bool HasProducts = false>
class Autodiff {
  template <class... Arguments>
  using IfObjective = std::enable_if_t<
      std::is_arithmetic_v<std::decay_t<std::invoke_result_t<const F&, Arguments...>>>, int>;

  /// A whole Hessian costs n^2 numbers for each one in f.
  static constexpr int most_for_hessian = 8;

 public:
  explicit Autodiff(F f) : f_(std::forward<F>(f)) {}

  template <class... Arguments>
  auto operator()(Arguments&&... arguments) const -> std::invoke_result_t<const F&, Arguments...> {
    return f_(std::forward<Arguments>(arguments)...);
  }

  template <class Vector, IfObjective<const Vector&> = 0>
  typename Vector::Scalar operator()(const Vector& x, Vector& g) const {
    const auto f = objective();
    return forward_gradient(f, x, g);
  }

  /// For minimize_batch.
  template <class Vector, IfObjective<Index, const Vector&> = 0>
  typename Vector::Scalar operator()(Index k, const Vector& x, Vector& g) const {
    const auto f = objective(k);
    return forward_gradient(f, x, g);
  }

  template <class Real, int N, IfObjective<const Eigen::Matrix<Real, N, 1>&> = 0,
            std::enable_if_t<(0 < N && N <= most_for_hessian), int> = 0>
  void hessian(const Eigen::Matrix<Real, N, 1>& x, Eigen::Matrix<Real, N, N>& h) const {
    const auto f = objective();
    forward_hessian_times(f, x, Eigen::Matrix<Real, N, N>::Identity().eval(), h);
  }

  template <class Vector, IfObjective<const Vector&> = 0, bool Has = HasProducts,
            std::enable_if_t<Has, int> = 0>
  void hessian_product(const Vector& x, const Vector& v, Vector& product) const {
    const auto f = objective();
    forward_hessian_times(f, x, v, product);
  }

  /// The same objective with exact Hessian products, at any size. They are not there unless asked
  /// for, since they make NewtonCg the default, and each costs several gradients.
  [[nodiscard]] Autodiff<F, true> second_order() const { return Autodiff<F, true>(f_); }

 private:
  /// f(leading..., x), as a function of x.
  template <class... Leading>
  auto objective(Leading... leading) const {
    return [this, leading...](const auto& x) {
      using Number = typename std::decay_t<decltype(x)>::Scalar;
      static_assert(std::is_same_v<std::decay_t<decltype(f_(leading..., x))>, Number>,
                    "with_autodiff needs a value with the scalar type of x; return T or auto, and "
                    "not double");
      return Number(f_(leading..., x));
    };
  }

  F f_;
};

template <class F>
using CountMember = decltype(std::declval<const F&>().NumResiduals());

/// Presents bool f(const T* x, T* r) as f(x, r) on vectors. Undefined residuals are NaN.
template <int M, int N, class F>
struct ResidualsOnPointers {
  F f;

  template <class Vector, class Residuals>
  void operator()(const Vector& x, Residuals& r) const {
    using Number = typename Vector::Scalar;
    static_assert(N < 0 || Vector::RowsAtCompileTime < 0 || Vector::RowsAtCompileTime == N,
                  "x0 must have the N parameters of with_autodiff<M, N>");
    static_assert(std::is_invocable_r_v<bool, const F&, const Number*, Number*>,
                  "with_autodiff<M> needs template <class T> bool operator()(const T* x, T* r) "
                  "const");
    require(N < 0 || x.size() == N, "x has length ", x.size(), ", but there are ", N,
            " parameters");
    if constexpr (M < 0) {
      const auto count = static_cast<Index>(f.NumResiduals());
      require(count > 0, "there must be at least one residual");
      if (r.size() != count) r.setConstant(count, undefined<Number>());
    }
    // A residual that f forgets to set is NaN. ForwardJacobian starts its duals so.
    if constexpr (std::is_arithmetic_v<Number>) r.setConstant(not_a_number);
    if (!f(x.data(), r.data())) r.setConstant(undefined<Number>());
  }
};

template <class F, bool HasProducts>
inline constexpr bool takes_duals<Autodiff<F, HasProducts>> = true;

template <int M, int N, class F, bool HasProducts>
inline constexpr int declared_rows<Autodiff<ResidualsOnPointers<M, N, F>, HasProducts>> = M;

}  // namespace detail

/// Gives exact derivatives to an objective f(x), or to residuals f(x) or f(x, r). `f` must be a
/// template over the scalar type of its vectors. It is copied, unless it is passed as std::ref(f).
template <class F>
auto with_autodiff(F f) {
  using Kept = typename detail::Kept<F>::Type;
  static_assert(detail::is_generic<Kept>,
                "with_autodiff needs a generic function; take const auto& x, or make operator() a "
                "template");
  return detail::Autodiff<Kept>(std::move(f));
}

/// The same for M residuals of N parameters in the form that Ceres' TinySolver takes:
/// `template <class T> bool operator()(const T* x, T* r) const`, which returns false where they are
/// undefined. If M is Eigen::Dynamic, f.NumResiduals() gives it.
template <int M, int N = Eigen::Dynamic, class F>
auto with_autodiff(F f) {
  using Kept = typename detail::Kept<F>::Type;
  static_assert(detail::is_generic<Kept>,
                "with_autodiff needs a generic function; make operator() a template");
  static_assert(M > 0 || (M == Eigen::Dynamic && detail::is_valid<detail::CountMember, Kept>),
                "with_autodiff<M> needs a positive M, or Eigen::Dynamic and a member "
                "NumResiduals() const");
  using Residuals = detail::ResidualsOnPointers<M, N, Kept>;
  return detail::Autodiff<Residuals>(Residuals{std::move(f)});
}

}  // namespace thalweg
