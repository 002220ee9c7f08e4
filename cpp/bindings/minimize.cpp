// Minimisers, batches of them, and derivatives.

#include <memory>
#include <thread>

#include "communicator.hpp"
#include "problem.hpp"
#include "runs.hpp"
#include "thalweg/distributed/minimize.hpp"
#include "thalweg/minimize/batch.hpp"
#include "thalweg/minimize/covariance.hpp"
#include "thalweg/minimize/descent.hpp"
#include "thalweg/minimize/methods/quasi_newton.hpp"

namespace thalweg::python {
namespace {

/// The inverse Hessian of a quasi-Newton method. It outlives the run, and is read only if it is
/// wanted.
struct InverseEstimate {
  std::shared_ptr<detail::DynamicDirection> direction;
  Index n;

  /// A matrix; or the steps, the changes in the gradient and the first diagonal; or None.
  [[nodiscard]] py::object read(const detail::DynamicProblem& problem) const {
    detail::PairedInverse<double> inverse;
    if (!direction->describe_pairs(inverse)) {
      if (!direction->traits().has(detail::takes_scales)) return py::none();
      Array<double> array({n, n});
      Eigen::Map<Eigen::MatrixXd> h(array.mutable_data(), n, n);
      h.setIdentity();
      for (Index j = 0; j < n; ++j) {
        direction->apply_inverse_hessian(problem, &h(0, j));
        for (Index i = 0; i < j; ++i) h(j, i) = h(i, j);
      }
      return std::move(array);
    }
    const auto rows = [&](const std::vector<const double*>& vectors) {
      Array<double> array({static_cast<Index>(vectors.size()), n});
      double* out = array.mutable_data();
      for (const double* vector : vectors) out = std::copy_n(vector, n, out);
      return array;
    };
    Array<float> weights(n);
    for (Index i = 0; i < n; ++i)
      weights.mutable_data()[i] = inverse.weights != nullptr ? inverse.weights[i] : 1;
    return py::make_tuple(rows(inverse.s), rows(inverse.y), weights, inverse.gamma);
  }
};

/// Each row of `vectors`, times the estimate that InverseEstimate::read gave in parts.
Array<double> apply_pairs(const Array<double>& s, const Array<double>& y,
                          const Array<float>& weights, double gamma, const Array<double>& vectors) {
  const Index n = weights.size();
  require(n > 0 && s.size() == y.size() && s.size() % n == 0 && vectors.size() % n == 0,
          "the vectors must have length ", n);
  detail::PairedInverse<double> inverse{n, {}, {}, weights.data(), gamma};
  for (Index at = 0; at < s.size(); at += n) {
    inverse.s.push_back(s.data() + at);
    inverse.y.push_back(y.data() + at);
  }
  Array<double> products = copy_to_array(vectors.data(), shape_of(vectors));
  for (Index at = 0; at < vectors.size(); at += n) inverse.apply(products.mutable_data() + at);
  return products;
}

class Minimizer {
 public:
  Minimizer(py::handle functions, const Array<double>& x0, py::handle method,
            const MinimizeSettings& settings, py::handle callback)
      : shape_(shape_of(x0)),
        options_{settings,
                 notifier(callback, shape_),
                 {},
                 read_bounds(functions, x0.size()),
                 read_scale(functions, x0.size())},
        problem_(functions, x0, options_),
        comm_(PythonCommunicator::read(attribute(functions, "channel"))),
        distributed_(comm_ ? std::optional(detail::distributed_problem<Vector>(*comm_, problem_))
                           : std::nullopt),
        direction_(
            std::make_shared<detail::DynamicDirection>(read_method(method), running_problem())),
        descent_(agreed_problem(), *direction_, x0.data()) {}

  bool advance(bool to_the_end) {
    require_idle();
    const detail::ScopedValue<std::thread::id> busy(runner_, std::this_thread::get_id());
    const ExceptionWatch watch = problem_.watch();
    bool goes_on = false;
    const auto steps = [&] { goes_on = descent_.advance(to_the_end ? detail::unlimited : 1); };
    run_interruptibly(keeps_gil(), [&] { comm_ ? comm_->together(steps) : steps(); });
    if (!goes_on) problem_.release_arguments();
    return goes_on;
  }

  void resume(const MinimizeSettings& settings) {
    require_idle();
    descent_.resume(options_, settings);
  }

  [[nodiscard]] Index iterations() const {
    require_readable();
    return descent_.report().iterations;
  }

  [[nodiscard]] py::tuple report() const {
    require_readable();
    const MinimizeReport report = descent_.report();
    const auto& here = descent_.current();
    return py::make_tuple(
        to_string(report.status), report.message(), report.iterations,
        copy_to_array(here.x.data(), shape_), report.value,
        here.has_gradient ? py::object(copy_to_array(here.g.data(), shape_)) : py::none(),
        report.evaluations.values, report.evaluations.gradients, report.evaluations.hessians,
        direction_->traits().name,
        report.success() ? py::object(py::str(detail::text_of(report.criterion).name)) : py::none(),
        remaining_decrease(report));
  }

  [[nodiscard]] py::tuple history() const {
    require_readable();
    return history_arrays(descent_.history(), shape_);
  }

  /// In one call, so that no other thread takes a step between the two.
  [[nodiscard]] py::tuple report_and_history() const { return py::make_tuple(report(), history()); }

  /// None until the run has ended. If it will never go on, reading the estimate can wait.
  py::object inverse_hessian(bool is_final) const {
    if (!is_idle() || !descent_.has_ended() || comm_) return py::none();
    InverseEstimate estimate{direction_, descent_.current().x.size()};
    const bool can_wait = is_final && !problem_.has_preconditioner() &&
                          direction_->traits().has(detail::takes_scales);
    return can_wait ? py::cast(std::move(estimate)) : estimate.read(problem_);
  }

 private:
  detail::DynamicProblem& running_problem() { return distributed_ ? *distributed_ : problem_; }

  detail::DynamicProblem& agreed_problem() {
    if (comm_) detail::distribute<Vector>(*comm_, problem_, direction_->traits(), options_);
    return running_problem();
  }

  [[nodiscard]] bool keeps_gil() const {
    return problem_.calls_python() || options_.callback || comm_;
  }

  [[nodiscard]] bool is_idle() const { return runner_ == std::thread::id(); }

  void require_idle() const { require(is_idle(), "the minimiser is in the middle of a step"); }

  /// The caller has the GIL, so a run that needs it too is paused, as is one on the caller's
  /// thread.
  void require_readable() const {
    require(is_idle() || keeps_gil() || runner_ == std::this_thread::get_id(),
            "the minimiser is in the middle of a step in another thread; wait for step() or run() "
            "to return");
  }

  Shape shape_;
  MinimizeOptions<Vector> options_;
  PythonProblem problem_;
  std::unique_ptr<PythonCommunicator> comm_;
  std::optional<detail::DynamicProblem> distributed_;
  std::shared_ptr<detail::DynamicDirection> direction_;
  detail::DynamicDescent descent_;
  std::thread::id runner_;  ///< The thread that is taking a step. The GIL guards it.
};

/// Each problem's data lies `data_stride` bytes after that of the one before.
py::tuple minimize_batch(py::handle functions, const Array<double>& starts, Index data_stride,
                         py::handle method, const MinimizeSettings& settings) {
  const Index count = starts.shape(0);
  const Index n = starts.shape(1);
  const MinimizeOptions<Vector> options{settings, {}, {}, read_bounds(functions, n)};
  const CompiledFunction first(attribute(functions, "fun"));
  const detail::AnyMethod chosen = read_method(method);
  Array<double> x({count, n});
  Array<double> gradients({count, n});
  std::vector<MinimizeReport> reports(count);
  const auto solve = [&, x0 = starts.data(), xs = x.mutable_data(),
                      gs = gradients.mutable_data()](Index k) {
    CompiledFunction own = first;
    own.data += k * data_stride;
    detail::DynamicProblem problem(n, options);
    problem.evaluate = own;
    problem.gradient_source = detail::GradientSource::with_value;
    detail::DynamicDirection direction(chosen, problem);
    detail::DynamicDescent descent(problem, direction, x0 + k * n);
    descent.advance();
    const auto result = descent.take_result();
    std::copy_n(result.x.data(), n, xs + k * n);
    std::copy_n(result.gradient.data(), n, gs + k * n);
    reports[k] = static_cast<const MinimizeReport&>(result);
  };
  const ExceptionWatch watch(true);
  run_interruptibly(false, [&] { detail::for_each_problem(count, options, solve); });
  const auto [statuses, evaluations] = statuses_and_evaluations(reports);
  return py::make_tuple(statuses, x, column(reports, &MinimizeReport::value), gradients,
                        column(reports, &MinimizeReport::iterations), evaluations);
}

Vector to_vector(const Array<double>& array) {
  return Eigen::Map<const Vector>(array.data(), array.size());
}

py::tuple evaluate(py::handle functions, const Array<double>& x, bool central) {
  MinimizeOptions<Vector> options;
  PythonProblem problem(functions, x, options);
  const ExceptionWatch watch = problem.watch();
  const auto point = detail::gradient_at<detail::DynamicProblem>(
      problem, to_vector(x), central ? Differences::central : Differences::forward);
  return py::make_tuple(point.f, copy_to_array(point.g.data(), shape_of(x)));
}

Array<double> hessian_product(py::handle functions, const Array<double>& x,
                              const Array<double>& v) {
  MinimizeOptions<Vector> options;
  PythonProblem problem(functions, x, options);
  const ExceptionWatch watch = problem.watch();
  return copy_to_array(
      detail::hessian_product_at<detail::DynamicProblem>(problem, to_vector(x), to_vector(v))
          .data(),
      shape_of(x));
}

py::tuple check_gradient(py::handle functions, const Array<double>& x, double tolerance) {
  MinimizeOptions<Vector> options;
  PythonProblem problem(functions, x, options);
  const ExceptionWatch watch = problem.watch();
  const auto check =
      detail::check_gradient_at<detail::DynamicProblem>(problem, to_vector(x), tolerance);
  return py::make_tuple(check.passed, check.error, check.worst,
                        copy_to_array(check.given.data(), shape_of(x)),
                        copy_to_array(check.estimate.data(), shape_of(x)));
}

py::tuple covariance(py::handle functions, const Array<double>& x) {
  MinimizeOptions<Vector> options;
  PythonProblem problem(functions, x, options);
  const ExceptionWatch watch = problem.watch();
  options.bounds = read_bounds(functions, x.size());
  const Covariance<> found = detail::covariance_at<detail::DynamicProblem>(problem, to_vector(x));
  if (!found.success()) return py::make_tuple(py::none(), found.failure);
  return py::make_tuple(copy_to_array(found.matrix.data(), {x.size(), x.size()}),
                        "the inverse of the Hessian");
}

}  // namespace

void bind_minimize(py::module_& module) {
  bind_methods(module);
  py::class_<Minimizer>(module, "Minimizer")
      .def(py::init<py::handle, const Array<double>&, py::handle, const MinimizeSettings&,
                    py::handle>())
      .def("advance", &Minimizer::advance)
      .def("resume", &Minimizer::resume)
      .def("iterations", &Minimizer::iterations)
      .def("report", &Minimizer::report)
      .def("report_and_history", &Minimizer::report_and_history)
      .def("inverse_hessian", &Minimizer::inverse_hessian);
  py::class_<InverseEstimate>(module, "InverseEstimate")
      .def("read", [](const InverseEstimate& estimate) {
        const MinimizeOptions<Vector> none;
        return estimate.read({estimate.n, none});
      });
  module.def("apply_pairs", &apply_pairs);
  module.def("covariance", &covariance);
  module.def("minimize_batch", &minimize_batch);
  module.def("evaluate", &evaluate);
  module.def("hessian_product", &hessian_product);
  module.def("check_gradient", &check_gradient);
}

}  // namespace thalweg::python
