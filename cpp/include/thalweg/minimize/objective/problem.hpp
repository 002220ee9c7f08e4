#pragma once

// What the descent loop is given, and a point at which that was evaluated.
//
// A Problem is a class with the members of AnyProblem. In FunctorProblem and SumOfSquares the facts
// among them are constants, so the calls are inlined and what they rule out is not compiled.

#include <cstdint>
#include <functional>
#include <type_traits>
#include <utility>

#include "thalweg/core/function_ref.hpp"
#include "thalweg/core/space.hpp"
#include "thalweg/derivatives/batches.hpp"
#include "thalweg/derivatives/reach.hpp"
#include "thalweg/kernels/fixed_size.hpp"
#include "thalweg/minimize/objective/write_check.hpp"
#include "thalweg/minimize/options.hpp"

namespace thalweg::detail {

enum class GradientSource : std::uint8_t {
  differences,
  complex_step,
  jacobian,  ///< Of residuals, which may itself be by differences.
  separate,
  with_value
};

/// The size and the options of a problem. Without `HasOptions`, those that is_plain() lists are
/// known to be unset.
template <class V, bool HasOptions>
class ProblemBase {
 public:
  using Vector = V;
  using Real = typename Vector::Scalar;
  using Size = SizeOf<Vector::RowsAtCompileTime>;

  static constexpr bool has_options = HasOptions;
  static constexpr bool is_sum_of_squares = false;
  static constexpr bool may_have_workers = false;

  /// `options` is borrowed.
  ProblemBase(Index n, const MinimizeOptions<Vector>& options) : n_(n), options_(&options) {}

  [[nodiscard]] Size size() const { return n_; }
  [[nodiscard]] const MinimizeOptions<Vector>& options() const { return *options_; }
  [[nodiscard]] static LocalSpace space() { return {}; }

  [[nodiscard]] const Bounds<Vector>* box() const {
    return has_options && options_->bounds ? &*options_->bounds : nullptr;
  }

  [[nodiscard]] const Vector* x_scale() const {
    return has_options && options_->x_scale ? &*options_->x_scale : nullptr;
  }

  [[nodiscard]] Reach<Real> reach() const { return {has_options ? options_->max_move : infinity}; }

  [[nodiscard]] bool has_preconditioner() const { return has_options && options_->preconditioner; }

  /// z = M^-1 g
  void precondition(const Vector& g, Vector& z) const {
    preconditioner_check_.before_call(z);
    options_->preconditioner(g, z);
    check_length("the preconditioned gradient", z, g.size());
    preconditioner_check_.after_call(z, true, "the preconditioned gradient");
  }

 private:
  Size n_;
  const MinimizeOptions<Vector>* options_;
  mutable WriteCheck preconditioner_check_;
};

template <class Real>
class Hessian;

/// A problem whose functions are known only at run time: from Python, on MPI, or for
/// thalweg::compiled. Those that were not supplied are empty.
template <class Vector>
class AnyProblem : public ProblemBase<Vector, true> {
 public:
  static constexpr bool may_difference = true;
  static constexpr bool may_have_hessian = true;
  static constexpr bool may_have_product = true;
  static constexpr bool may_be_quadratic = true;
  static constexpr bool may_have_workers = true;

  AnyProblem(Index n, const MinimizeOptions<Vector>& options)
      : ProblemBase<Vector, true>(n, options) {}

  /// Calls the functions of another problem, which is borrowed.
  template <class Problem, std::enable_if_t<!std::is_base_of_v<AnyProblem, Problem>, int> = 0>
  explicit AnyProblem(Problem& other) : AnyProblem(other.size(), other.options()) {
    gradient_source = other.gradient_source;
    is_quadratic = other.is_quadratic;
    has_dense_hessian = other.has_dense_hessian;
    evaluate = [&other](const Vector& x, Vector& g) { return other.evaluate(x, g); };
    gradient = [&other](const Vector& x, Vector& g, FunctionRef<bool()> may_call) {
      return other.gradient(x, g, may_call);
    };
    if constexpr (Problem::may_have_hessian)
      hessian = [&other](const Vector& x) -> auto& { return other.hessian(x); };
    if constexpr (Problem::may_have_product) {
      hessian_product = [&other](const Vector& x, const Vector& v, Vector& product) {
        other.hessian_product(x, v, product);
      };
    }
  }

  [[nodiscard]] bool has_hessian() const { return hessian != nullptr; }
  [[nodiscard]] bool has_product() const { return hessian_product != nullptr; }
  [[nodiscard]] const Space& space() const { return *reductions; }

  /// Returns f, and fills g if the gradient comes with the value.
  std::function<double(const Vector& x, Vector& g)> evaluate;
  /// It asks `may_call` before each call of f, and gives up with false if that refuses.
  std::function<bool(const Vector& x, Vector& g, FunctionRef<bool()> may_call)> gradient;
  std::function<Hessian<typename Vector::Scalar>&(const Vector& x)> hessian;
  std::function<void(const Vector& x, const Vector& v, Vector& product)> hessian_product;
  /// For the samples of a gradient by differences.
  EvaluateBatch<Vector, double> evaluate_batch;
  const Space* reductions = &local_space();
  GradientSource gradient_source = GradientSource::differences;
  bool has_dense_hessian = false;  ///< Known in advance to be dense.
  bool is_quadratic = false;
};

template <class Vector>
struct Point {
  Vector x;
  Vector g;
  double f = not_a_number;
  double x_norm = 0;          ///< max |x|
  double gradient_error = 0;  ///< What rounding may have added to a difference quotient.
  bool has_gradient = false;

  Point() = default;

  explicit Point(Index n) {
    x.resize(n);
    g.resize(n);
    if constexpr (Vector::RowsAtCompileTime >= 0) {
      x.setZero();
      g.setZero();
    }
  }

  THALWEG_DETAIL_INLINE void swap(Point& other) noexcept {
    x.swap(other.x);
    swap_all_but_x(other);
  }

  THALWEG_DETAIL_INLINE void swap_all_but_x(Point& other) noexcept {
    g.swap(other.g);
    std::swap(f, other.f);
    std::swap(x_norm, other.x_norm);
    std::swap(gradient_error, other.gradient_error);
    std::swap(has_gradient, other.has_gradient);
  }
};

}  // namespace thalweg::detail
