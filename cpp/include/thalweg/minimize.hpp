#pragma once

// Minimisation of smooth functions. minimize/objective/functions.hpp tells how to give one.

#include <Eigen/Core>
#include <type_traits>
#include <utility>

#include "thalweg/minimize/batch.hpp"
#include "thalweg/minimize/compiled.hpp"
#include "thalweg/minimize/covariance.hpp"
#include "thalweg/minimize/derivatives.hpp"
#include "thalweg/minimize/descent.hpp"
#include "thalweg/minimize/exchange.hpp"
#include "thalweg/minimize/methods/table.hpp"
#include "thalweg/minimize/objective/functor_problem.hpp"

namespace thalweg {

/// A minimisation that the caller advances. It keeps a copy of `f`.
template <class Functor, class Vector, class Method = DefaultMethod>
class Minimizer : detail::Pinned {
 public:
  Minimizer(Functor f, const typename Vector::PlainObject& x0, const Method& method = {},
            MinimizeOptions<typename Vector::PlainObject> options = {})
      : options_(std::move(options)),
        problem_(std::forward<Functor>(f), x0.size(), options_),
        direction_(method, x0.size(), problem_),
        descent_(problem_, direction_.get(), x0.data(), x0.size(), options_) {}

  /// Makes one iteration. Returns false once the run has ended.
  bool step() {
    detail::require(!is_stepping_, "a minimiser cannot be advanced from its own functions");
    const detail::ScopedValue<bool> stepping(is_stepping_, true);
    return descent_.step();
  }

  /// Iterates to the end.
  MinimizeResult<Vector> run() & {
    while (step()) {
    }
    return result();
  }

  /// The same for a temporary, whose vectors can then be taken and not copied.
  MinimizeResult<Vector> run() && {
    while (step()) {
    }
    return descent_.take_result();
  }

  /// Goes on under new limits and tolerances, with all that the method has learnt. Counts are from
  /// the start of the run, and max_time from now.
  void resume(const MinimizeSettings& settings) {
    detail::require(!is_stepping_, "a minimiser cannot be resumed from its own functions");
    descent_.resume(options_, settings);
  }

  [[nodiscard]] const MinimizeSettings& settings() const { return options_; }
  [[nodiscard]] const Vector& x() const { return descent_.current().x; }
  [[nodiscard]] MinimizeReport report() const { return descent_.report(); }
  [[nodiscard]] MinimizeResult<Vector> result() const { return descent_.result(); }

  /// The estimate of the inverse Hessian that BFGS or L-BFGS has built, times v. It is too rough
  /// for standard errors; see covariance().
  Vector inverse_hessian_times(Vector v) {
    detail::require(v.size() == x().size(), "v has length ", v.size(), ", but x has ", x().size());
    detail::require(!is_stepping_, "a minimiser's estimate cannot be read from its own functions");
    detail::apply_inverse_hessian(direction_.get(), problem_, v);
    return v;
  }

 private:
  MinimizeOptions<Vector> options_;
  detail::FunctorProblem<Functor, Vector> problem_;
  detail::DirectionSlot<Method, Vector> direction_;
  detail::Descent<Vector> descent_;
  bool is_stepping_ = false;
};

/// Stand in for the function of a Minimizer whose caller evaluates f itself.
struct ToldValues {};
struct ToldGradients {};

namespace detail {

/// A Minimizer that hands out points: `while (const auto* x = run.ask()) run.tell(f(*x));`
/// It takes the same path as one that calls f.
template <bool HasGradient, class Vector, class Method>
class ToldMinimizer : Pinned {
  struct Values {
    Exchange<Vector>* exchange;
    double operator()(const Vector& x) const { return exchange->evaluate(x, nullptr); }
  };
  struct Gradients {
    Exchange<Vector>* exchange;
    double operator()(const Vector& x, Vector& g) const { return exchange->evaluate(x, &g); }
  };
  using Told = std::conditional_t<HasGradient, ToldGradients, ToldValues>;

 public:
  ToldMinimizer(Told /*kind*/, const Vector& x0, const Method& method = {},
                MinimizeOptions<Vector> options = {})
      : inner_({&exchange_}, x0, method, std::move(options)) {}

  /// The next point to evaluate, which is valid until tell(). Null once the run has ended.
  const Vector* ask() {
    return exchange_.ask([this] {
      while (inner_.step()) {
      }
    });
  }

  void tell(double value) { exchange_.tell(value, nullptr); }
  void tell(double value, const Vector& gradient) { exchange_.tell(value, &gradient); }

  /// As for any Minimizer, once ask() has returned null.
  void resume(const MinimizeSettings& settings) {
    require(!exchange_.is_waiting(), "a point awaits its value; call tell() first");
    inner_.resume(settings);
  }

  [[nodiscard]] const MinimizeSettings& settings() const { return inner_.settings(); }
  [[nodiscard]] const Vector& x() const { return inner_.x(); }
  [[nodiscard]] MinimizeReport report() const { return inner_.report(); }
  [[nodiscard]] MinimizeResult<Vector> result() const { return inner_.result(); }

 private:
  Minimizer<std::conditional_t<HasGradient, Gradients, Values>, Vector, Method> inner_;
  Exchange<Vector> exchange_;  ///< Last, so that it ends the run while that still exists.
};

}  // namespace detail

template <class Vector, class Method>
class Minimizer<ToldValues, Vector, Method> : public detail::ToldMinimizer<false, Vector, Method> {
 public:
  using detail::ToldMinimizer<false, Vector, Method>::ToldMinimizer;
};

template <class Vector, class Method>
class Minimizer<ToldGradients, Vector, Method>
    : public detail::ToldMinimizer<true, Vector, Method> {
 public:
  using detail::ToldMinimizer<true, Vector, Method>::ToldMinimizer;
};

template <class Functor, class Start>
Minimizer(Functor, Start) -> Minimizer<Functor, typename Start::PlainObject>;

template <class Functor, class Start, class Method, class... Options>
Minimizer(Functor, Start, Method, Options...)
    -> Minimizer<Functor, typename Start::PlainObject, Method>;

/// Minimises `f` from x0.
template <class Functor, class Start, class Method = DefaultMethod,
          std::enable_if_t<!std::is_base_of_v<MinimizeSettings, Method>, int> = 0>
MinimizeResult<typename Start::PlainObject> minimize(
    Functor&& f, const Eigen::MatrixBase<Start>& x0, const Method& method = {},
    const MinimizeOptions<typename Start::PlainObject>& options = {}) {
  return Minimizer<Functor&, typename Start::PlainObject, Method>(f, x0.derived(), method, options)
      .run();
}

template <class Functor, class Start>
MinimizeResult<typename Start::PlainObject> minimize(
    Functor&& f, const Eigen::MatrixBase<Start>& x0,
    const MinimizeOptions<typename Start::PlainObject>& options) {
  return minimize(f, x0, DefaultMethod{}, options);
}

/// Minimises f(k, x, g) from column k of `starts`, for every k, across threads. `f` must be safe to
/// call from several at once. The limits apply to each problem.
template <class Functor, class Starts, class Method = DefaultMethod,
          class Vector = Eigen::Matrix<typename Starts::Scalar, Starts::RowsAtCompileTime, 1>>
std::vector<MinimizeResult<Vector>> minimize_batch(
    const Functor& f, const Eigen::MatrixBase<Starts>& starts, const Method& method = {},
    const MinimizeOptions<typename Vector::PlainObject>& options = {}) {
  std::vector<MinimizeResult<Vector>> results(starts.cols());
  const typename Starts::PlainObject evaluated = starts;
  detail::for_each_problem(starts.cols(), options, [&](Index k) {
    results[k] = minimize([&](const Vector& x, Vector& g) { return f(k, x, g); },
                          Vector(evaluated.col(k)), method, options);
  });
  return results;
}

/// The gradient of f(x) by differences, or by complex steps for with_complex_step(f).
template <class Functor, class Start, class Vector = typename Start::PlainObject>
Vector approximate_gradient(Functor&& f, const Eigen::MatrixBase<Start>& x,
                            Differences differences = Differences::central) {
  const MinimizeOptions<Vector> options;
  detail::FunctorProblem<Functor&, Vector> problem(f, x.size(), options);
  return detail::gradient_at<Vector>(problem, x, differences).g;
}

/// H(x) v, from a difference of gradients.
template <class Functor, class Start, class Vector = typename Start::PlainObject>
Vector approximate_hessian_product(Functor&& f, const Eigen::MatrixBase<Start>& x,
                                   const typename Start::PlainObject& v) {
  const MinimizeOptions<Vector> options;
  detail::FunctorProblem<Functor&, Vector> problem(f, x.size(), options);
  return detail::hessian_product_at<Vector>(problem, x, v);
}

/// The inverse of the Hessian at a minimiser x, which is the covariance of x if f is a negative
/// log-likelihood. Without a Hessian it takes differences, and fails unless they can be trusted.
template <class Functor, class Start, class Vector = typename Start::PlainObject>
Covariance<> covariance(Functor&& f, const Eigen::MatrixBase<Start>& x,
                        const std::optional<Bounds<typename Start::PlainObject>>& bounds = {}) {
  const MinimizeOptions<Vector> options;
  detail::FunctorProblem<Functor&, Vector> problem(f, x.size(), options);
  return detail::covariance_at<Vector>(problem, x, bounds ? &*bounds : nullptr);
}

/// Compares f's gradient with central differences, entry by entry.
template <class Functor, class Start, class Vector = typename Start::PlainObject>
GradientCheck<Vector> check_gradient(Functor&& f, const Eigen::MatrixBase<Start>& x,
                                     double tolerance = 1e-4) {
  const MinimizeOptions<Vector> options;
  detail::FunctorProblem<Functor&, Vector> problem(f, x.size(), options);
  return detail::check_gradient_at<Vector>(problem, x, tolerance);
}

}  // namespace thalweg
