#pragma once

#include <complex>
#include <memory>

#include "matrices.hpp"
#include "methods.hpp"
#include "thalweg/minimize/hessian.hpp"

namespace thalweg::python {

using Shape = std::vector<py::ssize_t>;

inline Shape shape_of(const py::array& x) { return {x.shape(), x.shape() + x.ndim()}; }

/// What thalweg.Compiled stands for.
struct CompiledFunction {
  double (*function)(std::int64_t, const double*, double*, void*) = nullptr;
  char* data = nullptr;

  CompiledFunction() = default;
  explicit CompiledFunction(py::handle compiled)
      : function(detail::bit_cast<decltype(function)>(
            attribute(compiled, "address").cast<std::uintptr_t>())),
        data(detail::bit_cast<char*>(attribute(compiled, "_data_address").cast<std::uintptr_t>())) {
  }

  double operator()(const Vector& x, Vector& g) const {
    // A numba or ctypes function that raises returns 0, and leaves the rest of g as it was.
    if (g.size() > 0) g[0] = g[g.size() - 1] = detail::not_a_number;
    return function(x.size(), x.data(), g.data(), data);
  }
};

/// The functions in a thalweg._objective.Functions, which must outlive this.
class PythonProblem final : public detail::Problem<Vector> {
 public:
  PythonProblem(py::handle functions, const py::array& x)
      : n_(x.size()),
        fun_(attribute(functions, "fun")),
        jac_(attribute(functions, "jac")),
        hess_(attribute(functions, "hess")),
        hessp_(attribute(functions, "hessp")),
        x_(shape_of(x)),
        v_(shape_of(x)),
        hessian_(n_) {
    offer_.gradient = enum_named<detail::GradientSource>(
        attribute(functions, "source"), {"differences", "complex-step", "separate", "with-value"});
    const std::string kind = kind_of(functions);
    if (kind == "compiled") compiled_ = CompiledFunction(fun_);
    offer_.is_quadratic = kind == "quadratic";
    offer_.bounds = !attribute(functions, "bounds").is_none();
    offer_.hessian = !hess_.is_none();
    offer_.hessian_product = !hessp_.is_none() || offer_.is_quadratic;
    calls_python_ = kind == "python" || offer_.hessian || !hessp_.is_none();
    if (offer_.is_quadratic) {
      quadratic_ = real_operator("A", attribute(fun_, "matrix"), n_);
      quadratic_->expect_products(attribute(fun_, "uses").cast<double>());
      linear_ = sized_array<double>(attribute(fun_, "b"), n_).data();
      constant_ = attribute(fun_, "c").cast<double>();
      calls_python_ = calls_python_ || quadratic_->work() == 0;
    }
    if (const py::object inverse = attribute(functions, "preconditioner"); !inverse.is_none()) {
      preconditioner_ = real_operator("preconditioner", inverse, n_);
      offer_.preconditioner = true;
      calls_python_ = calls_python_ || preconditioner_->work() == 0;
    }
  }

  [[nodiscard]] detail::Offer offer() const override { return offer_; }
  [[nodiscard]] bool calls_python() const { return calls_python_; }

  /// Makes room for the result.
  void release_arguments() {
    x_.release();
    v_.release();
  }

  double evaluate(const Vector& x, Vector& g) override {
    if (compiled_.function != nullptr) return compiled_(x, g);
    if (quadratic_) {
      const double xax = quadratic_->apply(x.data(), g.data());
      detail::combine(n_, 1.0, g.data(), -1.0, linear_, g.data());
      return xax / 2 - detail::dot(n_, linear_, x.data()) + constant_;
    }
    py::object returned = call(fun_, x_(x.data()));
    if (offer_.gradient != detail::GradientSource::with_value) return read_number(returned, "fun");
    if (!PyTuple_Check(returned.ptr()) || PyTuple_GET_SIZE(returned.ptr()) != 2) {
      returned = convert_returned("pair", returned, "with jac=True, fun must return (f, gradient)");
    }
    read_vector(PyTuple_GET_ITEM(returned.ptr(), 1), "the gradient from fun", n_, g.data());
    return read_number(PyTuple_GET_ITEM(returned.ptr(), 0), "fun");
  }

  void gradient(const Vector& x, Vector& g) override {
    read_vector(call(jac_, x_(x.data())), "the gradient from jac", n_, g.data());
  }

  double imaginary_part(const Vector& x, Index axis, double step) override {
    Array<std::complex<double>> z(x_.shape());
    std::copy_n(x.data(), n_, z.mutable_data());
    z.mutable_data()[axis].imag(step);
    return convert_returned("imaginary_part", call(fun_, z)).cast<double>();
  }

  detail::Hessian<double>& hessian(const Vector& x) override {
    const py::object matrix = convert_returned("hessian", call(hess_, x_(x.data())), n_);
    const MatrixSource<double> source("the Hessian", matrix, n_);
    if (source.is_sparse()) {
      source.visit_sparse([&](const auto& arrays) { hessian_.assign(arrays); });
    } else {
      dense_hessian_.resize(n_ * n_);
      detail::copy(n_ * n_, source.dense().values, dense_hessian_.data());
      hessian_.assign(dense_hessian_.data());
    }
    return hessian_;
  }

  void hessian_product(const Vector& x, const Vector& v, Vector& product) override {
    if (quadratic_) {
      quadratic_->apply(v.data(), product.data());
    } else {
      read_vector(call(hessp_, x_(x.data()), v_(v.data())), "hessp", n_, product.data());
    }
  }

  void precondition(const Vector& g, Vector& z) override {
    preconditioner_->apply(g.data(), z.data());
  }

 private:
  Index n_;
  py::handle fun_;
  py::handle jac_;
  py::handle hess_;
  py::handle hessp_;
  Argument<double> x_;
  Argument<double> v_;
  CompiledFunction compiled_;
  detail::Offer offer_;
  bool calls_python_ = true;
  detail::Hessian<double> hessian_;
  detail::Buffer<double> dense_hessian_;
  std::unique_ptr<detail::Operator<double>> quadratic_;
  const double* linear_ = nullptr;
  double constant_ = 0;
  std::unique_ptr<detail::Operator<double>> preconditioner_;
};

}  // namespace thalweg::python
