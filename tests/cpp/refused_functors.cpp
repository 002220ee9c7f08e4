// Slips that must not compile. refused.cmake looks for the messages.

#include <functional>
#include <utility>

#include "thalweg/autodiff.hpp"
#include "thalweg/least_squares.hpp"
#include "thalweg/minimize.hpp"

#ifdef THALWEG_TEST_REFUSED

using namespace thalweg;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using In = const VectorXd&;

double value(In x);
double value_and_gradient(In x, VectorXd& g);
VectorXd residuals(In x);

double copies_gradient(In x, VectorXd g);

struct CopiesInCall {
  double operator()(In x, VectorXd g) const noexcept;
};

struct CopiesInGradient {
  double operator()(In x);
  void gradient(In x, VectorXd g);
};

struct CopiesInHessian {
  double operator()(In x, VectorXd& g) const;
  static void hessian(In x, MatrixXd h);
};

struct CopiesInProduct {
  double operator()(In x, VectorXd& g) const;
  std::function<void(In, In, VectorXd)> hessian_product;
};

struct CopiesInJacobian {
  VectorXd operator()(In x) const;
  void jacobian(In x, MatrixXd j) const;
};

void objectives(In x0) {
  // Refused: takes its gradient by value
  minimize([](In, VectorXd) { return 0.0; }, x0);
  // Refused: takes its gradient by value
  minimize(copies_gradient, x0);
  // Refused: takes its gradient by value
  minimize(&copies_gradient, x0);
  // Refused: takes its gradient by value
  minimize(CopiesInCall{}, x0);
  // Refused: takes its gradient by value
  minimize(std::function<double(In, VectorXd)>(copies_gradient), x0);
  // Refused: takes its gradient by value
  with_hessian(copies_gradient, [](In, MatrixXd&) {});
  // Refused: takes its gradient by value
  minimize_batch([](Index, In, VectorXd) { return 0.0; }, MatrixXd(2, 2));
  // Refused: must return its value alone
  minimize([](In x) { return std::pair(0.0, x); }, x0);
  // Refused: must return its value alone
  minimize([](In, VectorXd&) {}, x0);
}

void derivatives(In x0) {
  // Refused: add an & to its last parameter
  minimize(with_gradient(value, [](In, VectorXd) {}), x0);
  // Refused: add an & to its last parameter
  minimize(with_hessian(value_and_gradient, [](In, MatrixXd) {}), x0);
  // Refused: add an & to its last parameter
  minimize(with_hessian(value_and_gradient, [](In, Eigen::SparseMatrix<double>) {}), x0);
  // Refused: add an & to its last parameter
  minimize(with_hessian_product(value_and_gradient, [](In, In, VectorXd) {}), x0);
  // Refused: add an & to its last parameter
  minimize(CopiesInGradient{}, x0);
  // Refused: add an & to its last parameter
  minimize(CopiesInHessian{}, x0);
  // Refused: add an & to its last parameter
  minimize(CopiesInProduct{}, x0);
  // Refused: with_gradient needs gradient
  minimize(with_gradient(value, [](In, double*) {}), x0);
  // Refused: with_hessian needs hessian
  minimize(with_hessian(value_and_gradient, [](In, VectorXd&) {}), x0);
}

void fits(In x0) {
  // Refused: takes its residuals by value
  least_squares([](In, VectorXd) {}, x0);
  // Refused: takes its residuals by value
  with_jacobian([](In, VectorXd) {}, [](In, MatrixXd&) {});
  // Refused: add an & to its last parameter
  least_squares(with_jacobian(residuals, [](In, MatrixXd) {}), x0);
  // Refused: add an & to its last parameter
  least_squares(with_jacobian(residuals, [](In, SparseJacobian) {}), x0);
  // Refused: add an & to its last parameter
  least_squares(CopiesInJacobian{}, x0);
  // Refused: with_jacobian needs jacobian
  least_squares(with_jacobian(residuals, [](In, Eigen::MatrixXf&) {}), x0);
}

struct ReturnsNothing {
  template <class T>
  void operator()(const T* x, T* r) const;
};

struct OnPointers {
  template <class T>
  bool operator()(const T* x, T* r) const;
};

void forward_mode(In x0) {
  // Refused: needs a generic function
  with_autodiff(value);
  // Refused: needs a generic function
  with_autodiff([](In x) { return x.sum(); });
  // Refused: needs a generic function
  with_autodiff<2>([](const double*, double*) { return true; });
  // Refused: needs a value with the scalar type of x
  minimize(with_autodiff([](const auto& x) { return dual_math::value_of(x[0]); }), x0, Lbfgs{});
  // Refused: needs residuals with the scalar type of x
  least_squares(with_autodiff([](const auto&) { return VectorXd(2); }), x0);
  // Refused: on pointers, write with_autodiff<M>
  least_squares(with_autodiff(OnPointers{}), x0);
  // Refused: needs template <class T> bool operator
  least_squares(with_autodiff<2>(ReturnsNothing{}), x0);
  // Refused: a member NumResiduals
  with_autodiff<Eigen::Dynamic>(OnPointers{});
  // Refused: must have the N parameters
  least_squares(with_autodiff<4, 3>(OnPointers{}), Eigen::Vector2d(1, 1));
}

void number_types(const Eigen::VectorX<long double>& x0) {
  // Refused: write x0.cast<double>
  minimize([](const auto& x) { return x.squaredNorm(); }, x0);
  // Refused: write x0.cast<double>
  least_squares([](const auto& x) { return x; }, x0);
}

#endif
