// The forms in which a functor may give its derivatives, and the slips that only a call can show.
// The forms are called as the loop calls them, because a loop for each would be slow to compile.

#include <doctest/doctest.h>

#include <functional>
#include <stdexcept>

#include "thalweg/least_squares.hpp"
#include "thalweg/minimize.hpp"

using namespace thalweg;
using Eigen::MatrixXd;
using Eigen::Ref;
using Eigen::VectorXd;

namespace {

using In = const VectorXd&;
using Sparse = Eigen::SparseMatrix<double>;

// The objective is x'x, and the residuals are 2 x.

VectorXd point() { return VectorXd{{1, 2}}; }
MatrixXd twice() { return 2 * MatrixXd::Identity(2, 2); }

double value(In x) { return x.squaredNorm(); }
VectorXd doubled(In x) { return 2 * x; }

double value_and_gradient(In x, VectorXd& g) {
  g = 2 * x;
  return value(x);
}

template <class F>
struct Objective {
  explicit Objective(F f) : problem(std::move(f), 2, options) {}

  MinimizeOptions<VectorXd> options;
  detail::FunctorProblem<F, VectorXd, true> problem;
};

template <class F>
VectorXd gradient_of(F f) {
  Objective<F> given(std::move(f));
  VectorXd g = VectorXd::Zero(2);
  given.problem.evaluate(point(), g);
  given.problem.gradient(point(), g, [] { return true; });
  return g;
}

template <class F>
VectorXd hessian_times_point(F f) {
  Objective<F> given(std::move(f));
  VectorXd product(2);
  if constexpr (decltype(given.problem)::may_have_hessian) {
    given.problem.hessian(point()).apply(point().data(), product.data());
  } else {
    given.problem.hessian_product(point(), point(), product);
  }
  return product;
}

template <class F>
VectorXd residuals_of(F f, Index count = 0) {
  VectorXd r;
  detail::FunctorModel<F, VectorXd, false>(f).residuals(point(), count, r);
  return r;
}

template <class F>
MatrixXd jacobian_of(F f) {
  detail::AnyJacobian<Eigen::Dynamic, Eigen::Dynamic> j;
  detail::FunctorModel<F, VectorXd, false> model(f);
  static_assert(model.has_jacobian());
  model.jacobian(point(), 2, j);
  if (j.form() == detail::JacobianForm::products) return {};
  if (j.form() == detail::JacobianForm::sparse)
    return detail::to_eigen<SparseJacobian>(j.by_rows());
  return j.dense();
}

template <class F>
MatrixXd jacobian_in_batch(const F& f) {
  return jacobian_of(detail::OneOfBatch<F>{f, 0});
}

/// The message that a call is refused with.
template <class Call>
doctest::String refusal(const Call& call) {
  try {
    call();
  } catch (const std::invalid_argument& error) {
    return error.what();
  }
  return "none";
}

doctest::String unwritten(const char* name) {
  return doctest::String("the function did not write the ") + name +
         "; it must take that by reference, with an &, and set its entries";
}

struct Returns {
  double operator()(In x) const { return value(x); }
  static VectorXd gradient(In x) { return 2 * x; }
  [[nodiscard]] MatrixXd hessian(In /*x*/) const { return matrix; }

  MatrixXd matrix = twice();
};

struct Overloads {
  double operator()(In x) const { return value(x); }
  static void gradient(In x, VectorXd& g) { g = 2 * x; }
  static VectorXd gradient(In x) { return 3 * x; }
  template <class Derived>
  void hessian_product(In /*x*/, In v, Eigen::MatrixBase<Derived>& product) {
    product = 2 * v;
  }
};

/// Eigen would take hessian(x, H) for a choice of rows and columns.
struct HoldsMatrices {
  double operator()(In x) const { return value(x); }

  VectorXd gradient;
  MatrixXd hessian;
  const MatrixXd& hessian_product = hessian;
};

struct Batch {
  VectorXd operator()(Index /*k*/, In x) const { return 2 * x; }
};

struct BatchThatFills : Batch {
  static void jacobian(Index /*k*/, In /*x*/, MatrixXd& j) { j = twice(); }
};

struct BatchThatReturns : Batch {
  static MatrixXd jacobian(Index /*k*/, In /*x*/) { return twice(); }
};

// NOLINTBEGIN(performance-unnecessary-value-param): views and slips are passed by value.

struct BatchThatCopies : Batch {
  static void jacobian(Index /*k*/, In /*x*/, MatrixXd j) { j = twice(); }
};

}  // namespace

TEST_SUITE_BEGIN("functors");

TEST_CASE("a gradient may fill a reference or a view, or be returned") {
  const auto check = [](auto f) { CHECK(gradient_of(f) == 2 * point()); };
  check(value_and_gradient);
  check(std::function<double(In, VectorXd&)>(value_and_gradient));
  check(std::ref(value_and_gradient));
  check([](VectorXd x, VectorXd& g) noexcept { return value_and_gradient(x, g); });
  check([](const auto& x, auto& g) { return value_and_gradient(x, g); });
  check([](auto&& x, auto&& g) { return value_and_gradient(x, g); });
  check([](Ref<const VectorXd> x, Ref<VectorXd> g) { return g = 2 * x, x.squaredNorm(); });
  check([calls = 0](In x, VectorXd& g) mutable { return ++calls * value_and_gradient(x, g); });
  check(with_gradient(value, [](In x, Ref<VectorXd> g) { g = 2 * x; }));
  check(with_gradient([](VectorXd x) { return value(x); }, doubled));
  check(with_gradient(value, [](const auto& x) { return 2 * x; }));
  check(with_gradient(value, [](In x) -> Eigen::ArrayXd { return 2 * x; }));
  check(Returns{});
  check(Overloads{});
}

TEST_CASE("so may a Hessian and its products") {
  const auto check = [](auto f) { CHECK(hessian_times_point(f) == 2 * point()); };
  check(with_hessian(value, [](In, MatrixXd& h) { h = twice(); }));
  check(with_hessian(value, [](In, Ref<MatrixXd> h) { h.diagonal().array() += 2; }));
  check(with_hessian(value, [](const auto&, auto&& h) { h.diagonal().array() += 2; }));
  check(with_hessian(value, [](In) { return twice(); }));
  check(with_hessian(value, [](In) -> Sparse { return twice().sparseView(); }));
  check(with_hessian(value, [](const auto&, Sparse& h) { h = twice().sparseView(); }));
  check(with_hessian_product(value, [](In, In v, Ref<VectorXd> product) { product = 2 * v; }));
  check(with_hessian_product(value, [](In, VectorXd v) -> VectorXd { return 2 * v; }));
  check(Returns{});
  check(Overloads{});
}

TEST_CASE("and residuals and their Jacobian") {
  CHECK(residuals_of([](In x, VectorXd& r) { r = 2 * x; }) == 2 * point());
  CHECK(residuals_of([](In x, Ref<VectorXd> r) { r = 2 * x; }, 2) == 2 * point());
  CHECK(residuals_of([](VectorXd x) -> Eigen::ArrayXd { return 2 * x; }) == 2 * point());

  const auto of = [](auto jacobian) { return jacobian_of(with_jacobian(doubled, jacobian)); };
  CHECK(of([](In, Ref<MatrixXd> j) { j.diagonal().fill(2); }) == twice());
  CHECK(of([](const auto&, auto&& j) { j.diagonal().fill(2); }) == twice());
  CHECK(of([](In) { return twice(); }) == twice());
  CHECK(of([](In) -> Sparse { return twice().sparseView(); }) == twice());
  CHECK(of([](In) { return MatrixProducts{2, 2, doubled, doubled}; }).size() == 0);
  CHECK(jacobian_in_batch(BatchThatFills{}) == twice());
  CHECK(jacobian_in_batch(BatchThatReturns{}) == twice());
}

TEST_CASE("a matrix that is taken by reference or as a view may be left at zero") {
  CHECK(hessian_times_point(with_hessian(value, [](const auto&, auto&) {})).isZero(0));
  CHECK(hessian_times_point(with_hessian(value, [](In, Ref<MatrixXd>) {})).isZero(0));
  const std::function<void(In, MatrixXd&)> hidden = [](In, MatrixXd&) {};
  CHECK(hessian_times_point(with_hessian(value, hidden)).isZero(0));
  CHECK(jacobian_of(with_jacobian(doubled, [](In, Ref<MatrixXd>) {})).isZero(0));
}

TEST_CASE("a matrix with the name of a derivative is not called") {
  using Problem = detail::FunctorProblem<HoldsMatrices, VectorXd, false>;
  CHECK(Problem::gradient_source == detail::GradientSource::differences);
  CHECK(!Problem::may_have_hessian);
  CHECK(!Problem::may_have_product);
}

TEST_CASE("a generic function that takes its output by value is refused at its first call") {
  const auto vector = [](const auto& x, auto out) { out = 2 * x; };
  const auto dense = [](const auto&, auto out) { out = twice(); };
  const auto product = [](const auto&, const auto& v, auto out) { out = 2 * v; };
  const auto both = [](const auto& x, auto g) { return value_and_gradient(x, g); };
  CHECK(refusal([&] { gradient_of(both); }) == unwritten("gradient"));
  CHECK(refusal([&] { gradient_of(with_gradient(value, vector)); }) == unwritten("gradient"));
  CHECK(refusal([&] { hessian_times_point(with_hessian_product(value, product)); }) ==
        unwritten("Hessian product"));
  CHECK(refusal([&] { residuals_of(vector); }) == unwritten("residuals"));
  CHECK(refusal([&] { residuals_of(vector, 2); }) == unwritten("residuals"));
  CHECK(refusal([&] { jacobian_of(with_jacobian(doubled, dense)); }) == unwritten("Jacobian"));

  const auto rows = [](const auto&, SparseJacobian j) { j = twice().sparseView(); };
  const auto products = [](In, MatrixProducts j) { j.times = j.transpose_times = doubled; };
  CHECK(refusal([&] { jacobian_of(with_jacobian(doubled, rows)); }) == unwritten("Jacobian"));
  CHECK(refusal([&] { jacobian_of(with_jacobian(doubled, products)); }) == unwritten("Jacobian"));
  CHECK(refusal([] { jacobian_in_batch(BatchThatCopies{}); }) == unwritten("Jacobian"));
}

TEST_CASE("so is one that a std::function hides") {
  const std::function<double(In, VectorXd&)> both = [](In x, VectorXd g) {
    return value_and_gradient(x, g);
  };
  const std::function<void(In, MatrixXd&)> dense = [](In, MatrixXd out) { out = twice(); };
  CHECK(refusal([&] { gradient_of(both); }) == unwritten("gradient"));
  CHECK(refusal([&] { jacobian_of(with_jacobian(doubled, dense)); }) == unwritten("Jacobian"));

  Objective given(value_and_gradient);
  given.options.preconditioner = [](In g, VectorXd z) { z = g; };
  VectorXd z(2);
  CHECK(refusal([&] { given.problem.precondition(point(), z); }) ==
        unwritten("preconditioned gradient"));
}

// NOLINTEND(performance-unnecessary-value-param)

TEST_SUITE_END();
