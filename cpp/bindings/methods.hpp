#pragma once

// Makes the direction that one of Python's method options stands for.

#include <Eigen/Core>
#include <functional>
#include <memory>

#include "interop.hpp"
#include "thalweg/minimize/direction.hpp"

namespace thalweg::python {

using Vector = Eigen::VectorXd;

using DirectionMaker = std::function<std::shared_ptr<detail::Direction<Vector>>(
    Index n, const detail::Problem<Vector>& problem)>;

/// Converts one of Python's options objects for a method. The result does not need the GIL.
DirectionMaker read_method(py::handle options);

void bind_methods(py::module_& module);

}  // namespace thalweg::python
