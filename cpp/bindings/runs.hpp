#pragma once

// The bounds, callback and history that minimisations and fits have in common.

#include "problem.hpp"
#include "thalweg/minimize/options.hpp"

namespace thalweg::python {

inline std::optional<Bounds<Vector>> read_bounds(py::handle functions, Index n) {
  const py::object given = attribute(functions, "bounds");
  if (given.is_none()) return std::nullopt;
  const double* both = sized_array<double>(given, 2 * n).data();
  return Bounds<Vector>{Eigen::Map<const Vector>(both, n), Eigen::Map<const Vector>(both + n, n)};
}

inline std::optional<Vector> read_scale(py::handle functions, Index n) {
  const py::object given = attribute(functions, "x_scale");
  if (given.is_none()) return std::nullopt;
  return Eigen::Map<const Vector>(sized_array<double>(given, n).data(), n);
}

inline std::function<bool(const MinimizeState<Vector>&)> notifier(py::handle callback,
                                                                  const Shape& shape) {
  if (callback.is_none()) return {};
  return [shape, callback](const MinimizeState<Vector>& state) {
    return callback(copy_to_array(state.x.data(), shape), state.iterations, state.value,
                    std::isnan(state.gradient_norm) ? py::object(py::none())
                                                    : copy_to_array(state.gradient.data(), shape),
                    state.evaluations.values)
        .cast<bool>();
  };
}

inline py::tuple history_arrays(const std::vector<MinimizeRecord<Vector>>& records, Shape shape) {
  using Record = MinimizeRecord<Vector>;
  py::object path = py::none();
  if (!records.empty() && records.front().x.size() > 0) {
    shape.insert(shape.begin(), static_cast<py::ssize_t>(records.size()));
    Array<double> points(shape);
    double* out = points.mutable_data();
    for (const Record& record : records) out = std::copy_n(record.x.data(), record.x.size(), out);
    path = std::move(points);
  }
  return py::make_tuple(column(records, &Record::value), column(records, &Record::gradient_norm),
                        column(records, &Record::step), column(records, &Record::evaluations),
                        path);
}

inline py::object remaining_decrease(const MinimizeReport& report) {
  if (std::isnan(report.remaining_decrease)) return py::none();
  return py::float_(report.remaining_decrease);
}

inline auto statuses_and_evaluations(const std::vector<MinimizeReport>& reports) {
  const auto count = static_cast<Index>(reports.size());
  Array<std::uint8_t> statuses(count);
  Array<Index> evaluations(count);
  for (Index k = 0; k < count; ++k) {
    statuses.mutable_data()[k] = static_cast<std::uint8_t>(reports[k].status);
    evaluations.mutable_data()[k] = reports[k].evaluations.values;
  }
  return std::pair{statuses, evaluations};
}

}  // namespace thalweg::python
