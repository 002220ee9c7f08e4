#pragma once

// The reports of linear solves, as Python's layer reads them.

#include "interop.hpp"
#include "thalweg/linear/settings.hpp"

namespace thalweg::python {

inline py::tuple describe(const SolveReport& report) {
  const py::bytes records(reinterpret_cast<const char*>(report.history.data()),
                          report.history.size() * sizeof(SolveRecord));
  return py::make_tuple(to_string(report.status), report.message(), report.iterations,
                        report.residual_norm, report.preconditioner, records,
                        report.success() ? to_string(report.criterion) : nullptr);
}

inline std::vector<SolveRecord> read_records(const py::bytes& bytes) {
  const auto raw = static_cast<std::string_view>(bytes);
  std::vector<SolveRecord> records(raw.size() / sizeof(SolveRecord));
  if (!records.empty())
    std::memcpy(static_cast<void*>(records.data()), raw.data(),
                records.size() * sizeof(SolveRecord));
  return records;
}

inline py::tuple solve_history(const py::bytes& bytes) {
  const auto records = read_records(bytes);
  return py::make_tuple(column(records, &SolveRecord::residual_norm),
                        column(records, &SolveRecord::alpha), column(records, &SolveRecord::beta));
}

inline py::tuple solve_estimates(const py::bytes& bytes, double residual_norm) {
  const auto records = read_records(bytes);
  const Spectrum spectrum = detail::spectrum_of(records);
  return py::make_tuple(spectrum.smallest, spectrum.largest,
                        detail::energy_error_of(records, residual_norm));
}

}  // namespace thalweg::python
