#pragma once

// Reads Python's options for a method.

#include <Eigen/Core>

#include "interop.hpp"
#include "thalweg/minimize/compiled.hpp"

namespace thalweg::python {

using Vector = Eigen::VectorXd;

/// Converts one of Python's options objects for a method.
detail::AnyMethod read_method(py::handle options);

void bind_methods(py::module_& module);

}  // namespace thalweg::python
