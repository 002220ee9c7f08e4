#pragma once

// The reports of linear solves, as Python's layer reads them.

#include <vector>

#include "interop.hpp"
#include "thalweg/linear/settings.hpp"

namespace thalweg::python {

/// The history is an array with the named fields of a SolveRecord.
inline py::tuple describe(const SolveReport& report) {
  return py::make_tuple(
      to_string(report.status), report.message(), report.iterations, report.residual_norm,
      report.preconditioner,
      copy_to_array(report.history.data(), {static_cast<py::ssize_t>(report.history.size())}),
      report.success() ? to_string(report.criterion) : nullptr);
}

/// Returns what the columns come to together, and then each column's own.
inline py::tuple describe(const std::vector<SolveReport>& columns) {
  py::list described;
  for (const SolveReport& report : columns) described.append(describe(report));
  const detail::ColumnsSummary all = detail::summarise(columns);
  return py::make_tuple(to_string(all.outcome.status), all.message,
                        all.outcome.success() ? to_string(all.criterion) : nullptr, described);
}

inline py::tuple solve_estimates(const Array<SolveRecord>& history, double residual_norm) {
  const std::vector<SolveRecord> records(history.data(), history.data() + history.size());
  const Spectrum spectrum = detail::spectrum_of(records);
  return py::make_tuple(spectrum.smallest, spectrum.largest,
                        detail::energy_error_of(records, residual_norm));
}

inline void bind_reports(py::module_& module) {
  PYBIND11_NUMPY_DTYPE(SolveRecord, residual_norm, alpha, beta, weighted_norm, restart,
                       rounding_error);
  module.def("solve_estimates", &solve_estimates);
}

}  // namespace thalweg::python
