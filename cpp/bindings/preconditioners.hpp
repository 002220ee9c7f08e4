#pragma once

// Reads the options objects of the built-in preconditioners, by the core's own table.

#include <Eigen/Core>
#include <optional>

#include "interop.hpp"
#include "thalweg/linear/compiled.hpp"

namespace thalweg::python {

inline void read(py::handle options, const char* name, Eigen::MatrixXd& field) {
  const py::object given = attribute(options, name);
  if (given.is_none()) return;
  const auto rows = exact_array<double>(given);
  field = Eigen::Map<const Eigen::MatrixXd>(rows.data(), rows.shape(1), rows.shape(0)).transpose();
}

/// Calls visit(default options) for each row of the table.
template <class Visit, class... Rows>
void for_each_row(const std::variant<Rows...>* /*table*/, const Visit& visit) {
  (visit(Rows{}), ...);
}

template <class Visit>
void for_each_preconditioner(const Visit& visit) {
  for_each_row(static_cast<const detail::BuiltInPreconditioner*>(nullptr), visit);
}

/// Empty if `options` describes a matrix or a callable.
template <class Real>
std::optional<detail::Recipe<Real>> built_in_recipe(py::handle options) {
  const std::string kind = kind_of(options);
  std::optional<detail::Recipe<Real>> recipe;
  for_each_preconditioner([&](auto choice) {
    if (kind != choice.name) return;
    detail::for_each_option(choice,
                            [&](const char* name, auto& field) { read(options, name, field); });
    recipe = detail::recipe_for_any<Real>(std::move(choice));
  });
  return recipe;
}

/// Each preconditioner's name, with the names of its options.
inline py::dict preconditioner_fields() {
  py::dict table;
  for_each_preconditioner([&](auto choice) {
    py::list names;
    detail::for_each_option(choice, [&](const char* name, auto& /*field*/) { names.append(name); });
    table[choice.name] = names;
  });
  return table;
}

}  // namespace thalweg::python
