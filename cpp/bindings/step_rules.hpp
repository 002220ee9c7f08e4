#pragma once

// Reads Python's options for a step rule.

#include "interop.hpp"
#include "thalweg/line_search/line_search.hpp"

namespace thalweg::python {

/// Converts one of Python's options objects for a step rule.
StepRule read_step_rule(py::handle options);

}  // namespace thalweg::python
