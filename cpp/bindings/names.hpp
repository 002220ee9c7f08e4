#pragma once

// Reads names and options objects by the tables in the library's headers.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "interop.hpp"
#include "thalweg/scalar/options.hpp"

namespace thalweg::python {

/// The value in the row of `table` that has this name.
template <class Table>
auto value_named(py::handle given, const Table& table) {
  const auto name = given.cast<std::string_view>();
  for (const auto& row : table) {
    if (name == row.name) return row.value;
  }
  detail::reject("unknown option '", std::string(name), "'");
}

template <class Table>
py::list names_in(const Table& table) {
  py::list names;
  for (const auto& row : table) names.append(row.name);
  return names;
}

/// Copies attributes of a Python options object into the fields that for_each_option visits.
struct OptionReader {
  py::handle given;

  template <class Field>
  void operator()(const char* name, Field& field) const {
    read(given, name, field);
  }

  /// A negative seed is as good as any other.
  void operator()(const char* name, std::uint64_t& field) const {
    if (const auto value = optional_value<Index>(attribute(given, name)))
      field = static_cast<std::uint64_t>(*value);
  }

  void operator()(const char* name, std::optional<ScalarMethod>& field) const {
    if (const py::object value = attribute(given, name); !value.is_none())
      field = value_named(value, detail::scalar_methods);
  }
};

}  // namespace thalweg::python
