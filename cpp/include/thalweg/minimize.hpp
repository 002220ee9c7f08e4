#pragma once

// Minimisation of smooth functions. minimize/objective/functions.hpp tells how to give one.

#include <Eigen/Core>
#include <type_traits>
#include <utility>

#include "thalweg/minimize/batch.hpp"
#include "thalweg/minimize/compiled.hpp"
#include "thalweg/minimize/covariance.hpp"
#include "thalweg/minimize/exchange.hpp"
#include "thalweg/minimize/objective/functor_problem.hpp"
#include "thalweg/scalar.hpp"

namespace thalweg {
namespace detail {

/// A functor, a direction and the loop over them, which inlines both. With thalweg::compiled, a
/// VectorXd goes to the loop that the library holds instead.
template <class Functor, class Vector, class Method, bool HasOptions>
struct FunctorRun : Pinned {
  using Own = FunctorProblem<Functor, Vector, HasOptions>;
  using Problem = std::conditional_t<has_compiled_descent<Vector>, AnyProblem<Vector>, Own>;
  using Direction = DirectionOf<MethodToCompile<Method, Vector>, Problem>;

  /// `options` is borrowed.
  FunctorRun(Functor f, const Vector& x0, const Method& method,
             const MinimizeOptions<Vector>& options)
      : own(std::forward<Functor>(f), x0.size(), options),
        problem(own),
        direction(method, problem),
        descent(problem, direction, x0.data()) {}

  MinimizeResult<Vector> finish() {
    descent.advance();
    return descent.take_result();
  }

  Own own;
  std::conditional_t<has_compiled_descent<Vector>, Problem, Problem&> problem;
  Direction direction;
  Descent<Problem, Direction> descent;
};

}  // namespace detail

/// A minimisation that the caller advances. It keeps a copy of `f`.
template <class Functor, class Vector, class Method = DefaultMethod>
class Minimizer : detail::Pinned {
 public:
  Minimizer(Functor f, const typename Vector::PlainObject& x0, const Method& method = {},
            MinimizeOptions<typename Vector::PlainObject> options = {})
      : options_(std::move(options)), run_(std::forward<Functor>(f), x0, method, options_) {}

  /// Makes one iteration. Returns false once the run has ended.
  bool step() { return advance(1); }

  /// Iterates to the end.
  MinimizeResult<Vector> run() & {
    advance(detail::unlimited);
    return result();
  }

  /// The same for a temporary, whose vectors can then be taken and not copied.
  MinimizeResult<Vector> run() && {
    advance(detail::unlimited);
    return run_.descent.take_result();
  }

  /// Goes on under new limits and tolerances, with the curvature that the method has gathered.
  /// Counts are from the start of the run, and max_time from now.
  void resume(const MinimizeSettings& settings) {
    detail::require(!is_stepping_, "a minimiser cannot be resumed from its own functions");
    run_.descent.resume(options_, settings);
  }

  [[nodiscard]] const MinimizeSettings& settings() const { return options_; }
  [[nodiscard]] const Vector& x() const { return run_.descent.current().x; }
  [[nodiscard]] MinimizeReport report() const { return run_.descent.report(); }
  [[nodiscard]] MinimizeResult<Vector> result() const { return run_.descent.result(); }

  /// The estimate of the inverse Hessian that BFGS or L-BFGS has built, times v. It is too rough
  /// for standard errors; see covariance(). Other methods solve with the Hessian, if one was given.
  Vector inverse_hessian_times(Vector v) {
    detail::require(v.size() == x().size(), "v has length ", v.size(), ", but x has ", x().size());
    detail::require(!is_stepping_, "a minimiser's estimate cannot be read from its own functions");
    if (run_.direction.apply_inverse_hessian(run_.problem, v.data())) return v;
    detail::require(run_.problem.has_hessian() || run_.problem.has_product(), "method '",
                    run_.direction.traits().name, "' keeps no inverse Hessian");
    detail::solve_with_hessian(run_.descent.iterates(), v.data());
    return v;
  }

 private:
  bool advance(Index iterations) {
    detail::require(!is_stepping_, "a minimiser cannot be advanced from its own functions");
    const detail::ScopedValue<bool> stepping(is_stepping_, true);
    return run_.descent.advance(iterations);
  }

  MinimizeOptions<Vector> options_;
  detail::FunctorRun<Functor, Vector, Method, true> run_;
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

/// Minimises `f` from x0. Nothing that only options could ask for is compiled.
template <class Functor, class Start, class Method = DefaultMethod,
          std::enable_if_t<!std::is_base_of_v<MinimizeSettings, Method>, int> = 0>
MinimizeResult<typename Start::PlainObject> minimize(Functor&& f,
                                                     const Eigen::MatrixBase<Start>& x0,
                                                     const Method& method = {}) {
  using Vector = typename Start::PlainObject;
  const MinimizeOptions<Vector> none;
  return detail::FunctorRun<Functor&, Vector, Method, false>(f, x0.derived(), method, none)
      .finish();
}

/// If the options are only tolerances and limits, the loop is that of a call without any.
template <class Functor, class Start, class Method = DefaultMethod>
MinimizeResult<typename Start::PlainObject> minimize(
    Functor&& f, const Eigen::MatrixBase<Start>& x0, const Method& method,
    const MinimizeOptions<typename Start::PlainObject>& options) {
  using Vector = typename Start::PlainObject;
  if (detail::is_plain(options))
    return detail::FunctorRun<Functor&, Vector, Method, false>(f, x0.derived(), method, options)
        .finish();
  return detail::FunctorRun<Functor&, Vector, Method, true>(f, x0.derived(), method, options)
      .finish();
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
  static_assert(!detail::is_valid<detail::CopiesOutput, Functor>,
                "the objective takes its gradient by value, so its work is lost; write "
                "f(Index k, const Vector& x, Vector& g)");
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
  detail::FunctorProblem<Functor&, Vector, false> problem(f, x.size(), options);
  return detail::gradient_at(problem, Vector(x), differences).g;
}

/// H(x) v, from a difference of gradients.
template <class Functor, class Start, class Vector = typename Start::PlainObject>
Vector approximate_hessian_product(Functor&& f, const Eigen::MatrixBase<Start>& x,
                                   const typename Start::PlainObject& v) {
  const MinimizeOptions<Vector> options;
  detail::FunctorProblem<Functor&, Vector, false> problem(f, x.size(), options);
  return detail::hessian_product_at(problem, Vector(x), v);
}

/// The inverse of the Hessian at a minimiser x, which is the covariance of x if f is a negative
/// log-likelihood. Without a Hessian it takes differences, and fails unless they can be trusted.
template <class Functor, class Start, class Vector = typename Start::PlainObject>
Covariance<> covariance(Functor&& f, const Eigen::MatrixBase<Start>& x,
                        const std::optional<Bounds<typename Start::PlainObject>>& bounds = {}) {
  MinimizeOptions<Vector> options;
  options.bounds = bounds;
  detail::FunctorProblem<Functor&, Vector, true> problem(f, x.size(), options);
  return detail::covariance_at(problem, Vector(x));
}

/// Compares f's gradient with central differences, entry by entry.
template <class Functor, class Start, class Vector = typename Start::PlainObject>
GradientCheck<Vector> check_gradient(Functor&& f, const Eigen::MatrixBase<Start>& x,
                                     double tolerance = 1e-4) {
  const MinimizeOptions<Vector> options;
  detail::FunctorProblem<Functor&, Vector, false> problem(f, x.size(), options);
  return detail::check_gradient_at(problem, Vector(x), tolerance);
}

}  // namespace thalweg
