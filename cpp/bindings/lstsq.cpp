// Linear least squares.

#include <memory>
#include <vector>

#include "preconditioners.hpp"
#include "rectangle.hpp"
#include "thalweg/least_squares/bounded.hpp"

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

/// Those of the columns. Python reads one only when it is asked for.
struct Reports {
  std::vector<LstsqReport> all;

  static py::tuple fields(const LstsqReport& report) {
    return py::make_tuple(to_string(report.status), report.message(), report.iterations,
                          report.residual_norm, report.normal_residual_norm, report.preconditioner);
  }

  /// The first column to fail or else the last, and the iterations and the two norms of all.
  [[nodiscard]] py::tuple summary() const {
    const auto fails = [](const LstsqReport& report) { return !report.success(); };
    return py::make_tuple(std::find_if(all.begin(), all.end() - 1, fails) - all.begin(),
                          column(all, &LstsqReport::iterations),
                          column(all, &LstsqReport::residual_norm),
                          column(all, &LstsqReport::normal_residual_norm));
  }
};

/// The right-hand sides and their solutions are rows. Only with bounds may b have any strides.
py::tuple lstsq(py::handle matrix, const py::array_t<double>& b, py::handle x0, py::handle weights,
                py::handle bounds, py::handle preconditioner, py::handle given,
                py::handle callback) {
  const Rectangle a("A", matrix);
  require(b.ndim() == 2 && b.shape(0) > 0 && b.shape(1) == a.rows, "b has the wrong size");
  const Index count = b.shape(0);
  if (bounds.is_none()) exact_array<double>(b);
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
  const double* box = optional(bounds, 2 * a.cols);
  require(box == nullptr || choice.name == Automatic::name,
          "with bounds, lstsq chooses its own preconditioner");
  Reports reports{std::vector<LstsqReport>(count)};
  constexpr Index bytes = sizeof(double);
  const detail::BoundedTask task{{a.cols, box, box != nullptr ? box + a.cols : nullptr},
                                 roots.data(),
                                 count,
                                 b.data(),
                                 b.strides(1) / bytes,
                                 b.strides(0) / bytes,
                                 start,
                                 x.mutable_data(),
                                 callback.is_none() ? detail::LstsqCallback() : notify,
                                 reports.all.data()};
  run_interruptibly(a.times || choice.inverse || !callback.is_none(), [&] {
    const auto design = make_design(a, roots.data());
    if (box != nullptr) return detail::solve_columns_within<double>(*design, settings, task);
    detail::solve_columns(*design, roots.data(), settings, std::move(choice), count, task.b, start,
                          task.x, task.callback, task.reports);
  });
  return py::make_tuple(x, std::move(reports));
}

/// The same with no other option, where a small problem takes less time than Python's checks.
/// None unless A and b are contiguous arrays of doubles, a matrix and a finite vector to match.
py::object lstsq_between(py::handle matrix, py::handle right, double lower, double upper) {
  if (!is_plain_array<double>(matrix) || !is_plain_array<double>(right)) return py::none();
  const auto a = py::reinterpret_borrow<Array<double>>(matrix);
  const auto b = py::reinterpret_borrow<Array<double>>(right);
  if (a.ndim() != 2 || b.ndim() != 1 || a.shape(0) != b.size() || a.size() == 0) return py::none();
  if (detail::max_abs(b.size(), b.data()) == detail::infinity) return py::none();
  const Index m = a.shape(0);
  const Index n = a.shape(1);
  Array<double> x(n);
  LstsqReport report;
  detail::Buffer<double> box(2 * n, lower);
  std::fill_n(&box[n], n, upper);
  const detail::BoundedTask task{{n, box.data(), &box[n]}, nullptr, 1,      b.data(), 1, m, nullptr,
                                 x.mutable_data(),         {},      &report};
  run_interruptibly(false, [&, values = a.data()] {
    detail::DenseDesign<double> design(m, n, values, false, nullptr);
    detail::solve_columns_within<double>(design, {}, task);
  });
  return py::make_tuple(x, Reports::fields(report));
}

}  // namespace

void bind_lstsq(py::module_& module) {
  py::class_<Reports>(module, "LstsqReports")
      .def("fields",
           [](const Reports& self, std::size_t k) { return Reports::fields(self.all.at(k)); })
      .def("summary", &Reports::summary);
  module.def("lstsq", &lstsq);
  module.def("lstsq_between", &lstsq_between);
}

}  // namespace thalweg::python
