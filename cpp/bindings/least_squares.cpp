// Nonlinear fits, and batches of them.

#include <memory>
#include <vector>

#include "rectangle.hpp"
#include "runs.hpp"
#include "thalweg/least_squares/fit.hpp"
#include "thalweg/least_squares/sparse_errors.hpp"
#include "thalweg/minimize/batch.hpp"

namespace thalweg::python {
namespace {

using Jacobian = detail::AnyJacobian<Eigen::Dynamic, Eigen::Dynamic>;

/// The members of a detail::FunctorModel, for functions that are known only at run time.
struct Model : detail::ModelSettings {
  static constexpr int rows = Eigen::Dynamic;
  static constexpr int parameters = Eigen::Dynamic;
  static constexpr bool may_lack_jacobian = true;
  static constexpr bool may_be_sparse = true;
  static constexpr bool may_have_workers = true;

  std::function<void(const Vector& x, Index count, Vector& r)> residuals;
  std::function<void(const Vector& x, Index m, Jacobian&)> jacobian;  ///< Empty for differences.
  detail::EvaluateBatch<Vector, Vector> residuals_of_batch;

  [[nodiscard]] bool has_jacobian() const { return jacobian != nullptr; }
};

using Fit = detail::Fit<Model, true>;
using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// A compiled function writes its residuals and then, if it has one, its Jacobian by rows.
class CompiledModel final : public Model, detail::Pinned {
 public:
  CompiledModel(CompiledFunction function, Index count, bool writes_jacobian, const Model& shared)
      : Model(shared), function_(function), count_(count), has_jacobian_(writes_jacobian) {
    residuals = [this](const Vector& x, Index /*count*/, Vector& r) {
      evaluate(x);
      r = out_.head(count_);
    };
    if (!writes_jacobian) return;
    jacobian = [this](const Vector& x, Index m, Jacobian& out) {
      if (x != at_) evaluate(x);
      out.make_dense(m, x.size()) = Eigen::Map<const RowMajor>(&out_[m], m, x.size());
    };
  }

 private:
  void evaluate(const Vector& x) {
    out_.resize(count_ * (has_jacobian_ ? 1 + x.size() : 1));
    if (std::isnan(function_(x, out_))) out_.setConstant(detail::not_a_number);
    at_ = x;
  }

  CompiledFunction function_;
  Index count_;
  bool has_jacobian_;
  Vector at_;
  Vector out_;
};

/// All of Python's `Residuals` object but its functions.
Model read_model(py::handle functions) {
  Model model;
  model.loss = value_named(attribute(functions, "loss"), detail::losses);
  model.f_scale = attribute(functions, "f_scale").cast<double>();
  model.absolute_sigma = attribute(functions, "absolute_sigma").cast<bool>();
  if (const py::object given = attribute(functions, "sparsity"); !given.is_none()) {
    const Rectangle pattern("jac_sparsity", given);
    require(pattern.sparse && !pattern.by_columns, "jac_sparsity must be stored by rows");
    pattern.sparse->visit_sparse([&](const auto& input) {
      if constexpr (std::is_same_v<decltype(input.indices), const int*>) model.pattern = input;
    });
    require(model.pattern.has_value(), "jac_sparsity has too many entries");
  }
  return model;
}

void read_jacobian(py::handle returned, Index m, Index n, Jacobian& out) {
  const Rectangle given("the Jacobian", returned);
  if (given.times) return out.assign(m, n, given.product(), given.transposed());
  if (given.sparse)
    return given.sparse->visit_sparse([&](const auto& input) { out.assign(input); });
  if (given.by_columns) {
    out.make_dense(m, n) = Eigen::Map<const Eigen::MatrixXd>(given.dense, m, n);
  } else {
    out.make_dense(m, n) = Eigen::Map<const RowMajor>(given.dense, m, n);
  }
}

void add_python_functions(py::handle functions, Argument<double>& argument, Model& model) {
  const py::handle fun = attribute(functions, "fun");
  const py::handle jac = attribute(functions, "jac");
  model.residuals = [fun, &argument](const Vector& x, Index /*count*/, Vector& r) {
    allow_interrupt_before_call();
    py::object returned = call(fun, argument(x.data()));
    if (!is_plain_array<double>(returned)) returned = convert_returned("residuals", returned);
    const auto array = py::reinterpret_borrow<Array<double>>(returned);
    r = Eigen::Map<const Vector>(array.data(), array.size());
  };
  if (const py::handle workers = attribute(functions, "workers"); !workers.is_none()) {
    model.residuals_of_batch = [workers, &argument](const std::vector<Vector>& points) {
      std::vector<Vector> all;
      for (const py::handle returned : call_workers(workers, points, argument.shape())) {
        const auto array = returned.cast<Array<double>>();
        all.emplace_back(Eigen::Map<const Vector>(array.data(), array.size()));
      }
      return all;
    };
  }
  if (jac.is_none()) return;
  model.jacobian = [jac, &argument](const Vector& x, Index m, Jacobian& out) {
    const Index n = x.size();
    const py::object returned = call(jac, argument(x.data()));
    if (is_plain_array<double>(returned)) {
      const auto array = py::reinterpret_borrow<Array<double>>(returned);
      if (array.ndim() == 2 && array.shape(0) == m && array.shape(1) == n) {
        out.make_dense(m, n) = Eigen::Map<const RowMajor>(array.data(), m, n);
        return;
      }
    }
    read_jacobian(convert_returned("jacobian", returned, m, n), m, n, out);
  };
}

/// An array, the three arrays of compressed rows, True for an operator, or None.
py::object jacobian_arrays(const Jacobian* jacobian) {
  if (jacobian == nullptr) return py::none();
  if (jacobian->form() == detail::JacobianForm::products) return py::bool_(true);
  if (jacobian->form() == detail::JacobianForm::sparse) {
    const detail::CsrView<double> a = jacobian->by_rows();
    return py::make_tuple(copy_to_array(a.values, {a.nonzeros()}),
                          copy_to_array(a.columns, {a.nonzeros()}),
                          copy_to_array(a.offsets, {a.rows + 1}));
  }
  const Eigen::MatrixXd& dense = jacobian->dense();
  Array<double> array({dense.rows(), dense.cols()});
  Eigen::Map<RowMajor>(array.mutable_data(), dense.rows(), dense.cols()) = dense;
  return std::move(array);
}

py::tuple least_squares(py::handle functions, const Array<double>& x0,
                        const MinimizeSettings& settings, py::handle callback) {
  const Index n = x0.size();
  const Shape shape = shape_of(x0);
  const MinimizeOptions<Vector> options{
      settings, notifier(callback, shape), {}, read_bounds(functions, n), read_scale(functions, n)};
  Argument<double> argument(shape);
  Model model = read_model(functions);
  std::optional<CompiledModel> compiled;
  if (const auto count = optional_value<Index>(attribute(functions, "count"))) {
    compiled.emplace(CompiledFunction(attribute(functions, "fun")), *count,
                     !attribute(functions, "jac").is_none(), model);
  } else {
    add_python_functions(functions, argument, model);
  }
  Fit fit(compiled ? *compiled : model, x0.data(), n, options);
  const ExceptionWatch watch(compiled.has_value());
  Covariance<> covariance;
  std::optional<detail::Scatter> scatter;
  run_interruptibly(!compiled || options.callback, [&] {
    fit.run();
    covariance = fit.covariance();
    if (!covariance.success()) scatter = fit.scatter();
  });
  const MinimizeReport report = fit.report();
  const auto or_none = [](bool is_known, const auto& make) {
    return is_known ? py::object(make()) : py::none();
  };
  const Vector* r = fit.residuals();
  return py::make_tuple(
      to_string(report.status), report.message(), report.iterations,
      copy_to_array(fit.x().data(), shape), report.value,
      or_none(r != nullptr, [&] { return copy_to_array(r->data(), {r->size()}); }),
      jacobian_arrays(fit.jacobian()),
      or_none(fit.descent().current().has_gradient,
              [&] { return copy_to_array(fit.descent().current().g.data(), shape); }),
      report.evaluations.values, report.evaluations.gradients,
      or_none(report.success(), [&] { return py::str(detail::text_of(report.criterion).name); }),
      or_none(covariance.success(),
              [&] { return copy_to_array(covariance.matrix.data(), {n, n}); }),
      covariance.message(),
      or_none(options.history, [&] { return history_arrays(fit.descent().history(), shape); }),
      remaining_decrease(report), or_none(scatter.has_value(), [&] {
        const auto held = static_cast<Index>(scatter->on_bound.size());
        return py::make_tuple(scatter->variance, scatter->freedom,
                              copy_to_array(scatter->on_bound.data(), {held}));
      }));
}

Array<double> standard_errors(py::handle jacobian, double variance, Index freedom,
                              const Array<Index>& on_bound) {
  const Rectangle given("the Jacobian", jacobian);
  require(given.sparse && !given.by_columns, "the Jacobian must be stored by rows");
  const detail::Scatter scatter{
      variance, freedom, {on_bound.data(), on_bound.data() + on_bound.size()}};
  std::optional<detail::CheckedRows<double>> rows;
  given.sparse->visit_sparse(
      [&](const auto& input) { rows.emplace("the Jacobian", input, detail::Lifetime::borrow); });
  Array<double> errors(rows->view().cols);
  double* out = errors.mutable_data();
  run_interruptibly(false, [&] { detail::find_standard_errors(rows->view(), scatter, out); });
  return errors;
}

/// Each problem's data lies `data_stride` bytes after that of the one before.
py::tuple least_squares_batch(py::handle functions, const Array<double>& starts, Index data_stride,
                              const MinimizeSettings& settings) {
  const Index count = starts.shape(0);
  const Index n = starts.shape(1);
  const MinimizeOptions<Vector> options{
      settings, {}, {}, read_bounds(functions, n), read_scale(functions, n)};
  const CompiledFunction first(attribute(functions, "fun"));
  const Model shared = read_model(functions);
  const auto residuals = attribute(functions, "count").cast<Index>();
  const bool has_jacobian = !attribute(functions, "jac").is_none();
  Array<double> x({count, n});
  Array<double> errors({count, n});
  std::vector<MinimizeReport> reports(count);
  const auto solve = [&, x0 = starts.data(), xs = x.mutable_data(),
                      es = errors.mutable_data()](Index k) {
    CompiledFunction own = first;
    own.data += k * data_stride;
    CompiledModel model(own, residuals, has_jacobian, shared);
    Fit fit(model, x0 + k * n, n, options);
    fit.run();
    reports[k] = fit.report();
    std::copy_n(fit.x().data(), n, xs + k * n);
    const Covariance<> covariance = fit.covariance();
    for (Index j = 0; j < n; ++j)
      es[k * n + j] =
          covariance.success() ? std::sqrt(covariance.matrix(j, j)) : detail::not_a_number;
  };
  const ExceptionWatch watch(true);
  run_interruptibly(false, [&] { detail::for_each_problem(count, options, solve); });
  const auto [statuses, evaluations] = statuses_and_evaluations(reports);
  return py::make_tuple(statuses, x, column(reports, &MinimizeReport::value), errors,
                        column(reports, &MinimizeReport::iterations), evaluations);
}

}  // namespace

void bind_least_squares(py::module_& module) {
  module.def("least_squares", &least_squares);
  module.def("least_squares_batch", &least_squares_batch);
  module.def("standard_errors", &standard_errors);
  module.def("loss_names", [] { return names_in(detail::losses); });
}

}  // namespace thalweg::python
