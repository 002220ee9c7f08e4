#pragma once

// The objective and its derivatives, as Python gives them.

#include <complex>
#include <memory>

#include "compiled.hpp"
#include "matrices.hpp"
#include "methods.hpp"
#include "names.hpp"

namespace thalweg::python {

using Shape = std::vector<py::ssize_t>;

inline Shape shape_of(const py::array& x) { return {x.shape(), x.shape() + x.ndim()}; }

/// Has Python's `Workers` evaluate the points. Returns a list with a value for each.
inline py::list call_workers(py::handle workers, const std::vector<Vector>& points,
                             const Shape& shape) {
  py::list arrays;
  for (const Vector& x : points) arrays.append(copy_to_array(x.data(), shape));
  return call(workers, arrays);
}

inline constexpr detail::Named<detail::GradientSource> gradient_sources[] = {
    {"differences", detail::GradientSource::differences},
    {"complex-step", detail::GradientSource::complex_step},
    {"separate", detail::GradientSource::separate},
    {"with-value", detail::GradientSource::with_value},
};

/// The functions in one of Python's `Functions` objects. That and `options`, which gets its
/// preconditioner, must outlive this.
class PythonProblem final : public detail::DynamicProblem, detail::Pinned {
 public:
  PythonProblem(py::handle functions, const py::array& x, MinimizeOptions<Vector>& options)
      : AnyProblem(x.size(), options),
        n_(x.size()),
        fun_(attribute(functions, "fun")),
        jac_(attribute(functions, "jac")),
        hess_(attribute(functions, "hess")),
        hessp_(attribute(functions, "hessp")),
        workers_(attribute(functions, "workers")),
        x_(shape_of(x)),
        v_(shape_of(x)) {
    gradient_source = value_named(attribute(functions, "source"), gradient_sources);
    const std::string kind = kind_of(functions);
    if (kind == "compiled") compiled_ = CompiledFunction(fun_);
    is_quadratic = kind == "quadratic";

    evaluate = [this](const Vector& at, Vector& g) { return call_value(at, g); };
    gradient = [this](const Vector& at, Vector& g, detail::FunctionRef<bool()> may_call) {
      return call_gradient(at, g, may_call);
    };
    if (!workers_.is_none())
      evaluate_batch = [this](const std::vector<Vector>& points) { return call_batch(points); };
    if (!hess_.is_none())
      hessian = [this](const Vector& at) -> detail::Hessian<double>& { return call_hessian(at); };
    if (!hessp_.is_none() || is_quadratic)
      hessian_product = [this](const Vector& at, const Vector& v, Vector& product) {
        call_hessian_product(at, v, product);
      };
    calls_python_ = kind == "python" || !hess_.is_none() || !hessp_.is_none();
    if (is_quadratic) {
      quadratic_ = real_operator("A", attribute(fun_, "matrix"), n_);
      detail::expect_products(*quadratic_, attribute(fun_, "uses").cast<double>());
      linear_ = sized_array<double>(attribute(fun_, "b"), n_).data();
      constant_ = attribute(fun_, "c").cast<double>();
      calls_python_ = calls_python_ || detail::work_of(*quadratic_) == 0;
    }
    if (const py::object inverse = attribute(functions, "preconditioner"); !inverse.is_none()) {
      preconditioner_ = real_operator("preconditioner", inverse, n_);
      options.preconditioner = [this](const Vector& g, Vector& z) {
        preconditioner_->apply(g.data(), z.data());
      };
      calls_python_ = calls_python_ || detail::work_of(*preconditioner_) == 0;
    }
  }

  [[nodiscard]] bool calls_python() const { return calls_python_; }

  /// Must be held while the objective is evaluated.
  [[nodiscard]] ExceptionWatch watch() const {
    return ExceptionWatch(compiled_.function != nullptr);
  }

  /// Makes room for the result.
  void release_arguments() {
    x_.release();
    v_.release();
  }

 private:
  double call_value(const Vector& x, Vector& g) {
    if (compiled_.function != nullptr) return compiled_(x, g);
    allow_interrupt_before_call();
    if (quadratic_) {
      const double xax = quadratic_->apply(x.data(), g.data());
      detail::combine(n_, 1.0, g.data(), -1.0, linear_, g.data());
      return xax / 2 - detail::dot(n_, linear_, x.data()) + constant_;
    }
    py::object returned = call(fun_, x_(x.data()));
    if (gradient_source != detail::GradientSource::with_value) return read_number(returned, "fun");
    if (!PyTuple_Check(returned.ptr()) || PyTuple_GET_SIZE(returned.ptr()) != 2) {
      returned = convert_returned("pair", returned, "with jac=True, fun must return (f, gradient)");
    }
    read_vector(PyTuple_GET_ITEM(returned.ptr(), 1), "the gradient from fun", n_, g.data());
    return read_number(PyTuple_GET_ITEM(returned.ptr(), 0), "fun");
  }

  std::vector<double> call_batch(const std::vector<Vector>& points) {
    std::vector<double> values;
    for (const py::handle value : call_workers(workers_, points, x_.shape()))
      values.push_back(value.cast<double>());
    return values;
  }

  bool call_gradient(const Vector& x, Vector& g, detail::FunctionRef<bool()> may_call) {
    if (gradient_source == detail::GradientSource::complex_step) {
      if (!workers_.is_none()) return call_complex_batches(x, g, may_call);
      const auto imaginary_part = [&](Index axis, double step) {
        return convert_returned("imaginary_part", call(fun_, complex_point(x, axis, step)))
            .cast<double>();
      };
      return detail::complex_step_gradient(imaginary_part, may_call, g);
    }
    read_vector(call(jac_, x_(x.data())), "the gradient from jac", n_, g.data());
    return true;
  }

  bool call_complex_batches(const Vector& x, Vector& g, detail::FunctionRef<bool()> may_call) {
    Index known = 0;
    for (bool is_allowed = true; is_allowed && known < n_;) {
      py::list points;
      for (Index axis = known; axis < n_ && points.size() < detail::batch_capacity(2 * n_);
           ++axis) {
        is_allowed = may_call();
        if (!is_allowed) break;
        points.append(complex_point(x, axis, detail::complex_step_length<double>));
      }
      for (const py::handle part : call(workers_, points)) g[known++] = part.cast<double>();
    }
    return detail::complex_step_gradient([&](Index axis, double /*step*/) { return g[axis]; },
                                         [&] { return known == n_; }, g);
  }

  Array<std::complex<double>> complex_point(const Vector& x, Index axis, double step) {
    Array<std::complex<double>> z(x_.shape());
    std::copy_n(x.data(), n_, z.mutable_data());
    z.mutable_data()[axis].imag(step);
    return z;
  }

  detail::Hessian<double>& call_hessian(const Vector& x) {
    const py::object matrix = convert_returned("hessian", call(hess_, x_(x.data())), n_);
    const MatrixSource<double> source("the Hessian", matrix, n_);
    if (source.is_sparse()) {
      source.visit_sparse([&](const auto& arrays) { sparse_hessian_.assign(arrays); });
      return sparse_hessian_;
    }
    detail::copy(n_ * n_, source.dense().values, dense_hessian_.matrix(n_).data());
    dense_hessian_.take_values();
    return dense_hessian_;
  }

  void call_hessian_product(const Vector& x, const Vector& v, Vector& product) {
    if (quadratic_) {
      quadratic_->apply(v.data(), product.data());
    } else {
      read_vector(call(hessp_, x_(x.data()), v_(v.data())), "hessp", n_, product.data());
    }
  }

  Index n_;
  py::handle fun_;
  py::handle jac_;
  py::handle hess_;
  py::handle hessp_;
  py::handle workers_;
  Argument<double> x_;
  Argument<double> v_;
  CompiledFunction compiled_;
  bool calls_python_ = true;
  detail::SparseHessian<double> sparse_hessian_;
  detail::DenseHessian<double, Eigen::Dynamic> dense_hessian_;
  std::unique_ptr<detail::Operator<double>> quadratic_;
  const double* linear_ = nullptr;
  double constant_ = 0;
  std::unique_ptr<detail::Operator<double>> preconditioner_;
};

}  // namespace thalweg::python
