// Linear least squares.

#include <memory>
#include <vector>

#include "preconditioners.hpp"
#include "rectangle.hpp"
#include "thalweg/least_squares/cgls.hpp"

namespace thalweg::python {
namespace {

std::unique_ptr<detail::Design> make_design(const Rectangle& a, const double* roots) {
  if (a.times)
    return std::make_unique<detail::CallableDesign>(a.rows, a.cols, a.product(), a.transposed(),
                                                    roots);
  if (!a.sparse)
    return std::make_unique<detail::DenseDesign<double>>(a.rows, a.cols, a.dense, a.by_columns,
                                                         roots);
  std::unique_ptr<detail::Design> design;
  detail::with_team_for(a.sparse->entries(), [&] {
    a.sparse->visit_sparse([&](const auto& input) {
      design = std::make_unique<detail::SparseDesign<double>>(input, a.by_columns, roots);
    });
  });
  return design;
}

detail::NormalChoice read_choice(py::handle preconditioner, Index n) {
  if (auto recipe = built_in_recipe<double>(preconditioner))
    return {kind_of(preconditioner), std::move(*recipe)};
  return {{}, {}, real_operator("preconditioner", preconditioner, n)};
}

/// The right-hand sides and their solutions are rows.
py::tuple lstsq(py::handle matrix, const Array<double>& b, py::handle x0, py::handle weights,
                py::handle preconditioner, py::handle given, py::handle callback) {
  const Rectangle a("A", matrix);
  const Index count = b.shape(0);
  require(b.size() == count * a.rows, "b has the wrong size");
  LstsqSettings settings;
  read(given, "damp", settings.damp);
  read(given, "rtol", settings.rtol);
  read(given, "atol", settings.atol);
  read(given, "maxiter", settings.max_iterations);
  read(given, "max_time", settings.max_time);
  read(given, "threads", settings.threads);
  detail::validate(settings);
  const detail::ThreadLimit limit(settings.threads);
  const auto optional = [](py::handle array, Index size) {
    return array.is_none() ? nullptr : sized_array<double>(array, size).data();
  };
  const double* start = optional(x0, count * a.cols);
  const auto roots = detail::roots_of_weights(a.rows, optional(weights, a.rows));
  detail::NormalChoice choice = read_choice(preconditioner, a.cols);
  Array<double> x({count, a.cols});
  const auto notify = [&](const double* iterate, Index iterations, double norm) {
    const Index column = (iterate - x.data()) / a.cols;
    return call_with(callback, copy_to_array(iterate, {a.cols}), iterations, norm, column)
        .cast<bool>();
  };
  std::vector<LstsqReport> reports(count);
  const bool calls_python = a.times || choice.inverse || !callback.is_none();
  run_interruptibly(calls_python, [&, right = b.data(), out = x.mutable_data()] {
    detail::solve_columns(*make_design(a, roots.data()), roots.data(), settings, std::move(choice),
                          count, right, start, out,
                          callback.is_none() ? detail::LstsqCallback() : notify, reports.data());
  });
  py::list columns;
  for (const LstsqReport& report : reports) {
    columns.append(py::make_tuple(to_string(report.status), report.message(), report.iterations,
                                  report.residual_norm, report.normal_residual_norm,
                                  report.preconditioner));
  }
  return py::make_tuple(x, columns);
}

}  // namespace

void bind_lstsq(py::module_& module) { module.def("lstsq", &lstsq); }

}  // namespace thalweg::python
