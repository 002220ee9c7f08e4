#pragma once

// A matrix of any shape, as Python's layer describes it.

#include <optional>

#include "matrices.hpp"

namespace thalweg::python {

/// One of Python's `Rectangle` objects. All but the products work without the GIL, while it lives.
struct Rectangle {
  Index rows;
  Index cols;
  py::object times;
  py::object transpose_times;
  std::optional<MatrixSource<double>> sparse;
  const double* dense = nullptr;
  bool by_columns = false;

  Rectangle(const char* name, py::handle given)
      : rows(attribute(given, "rows").cast<Index>()), cols(attribute(given, "cols").cast<Index>()) {
    const py::object stored = attribute(given, "stored");
    if (stored.is_none()) {
      times = attribute(given, "times");
      transpose_times = attribute(given, "transpose_times");
      return;
    }
    by_columns = attribute(stored, "by_columns").cast<bool>();
    if (kind_of(stored) == "dense") {
      dense = sized_array<double>(attribute(stored, "values"), rows * cols).data();
    } else {
      sparse.emplace(name, stored, by_columns ? cols : rows);
    }
  }

  static auto product(const char* name, const py::object& function, Index from, Index to) {
    return [=](const double* in, double* out) {
      read_vector(call(function, copy_to_array(in, {from})), name, to, out);
    };
  }
  [[nodiscard]] auto product() const { return product("matvec", times, cols, rows); }
  [[nodiscard]] auto transposed() const { return product("rmatvec", transpose_times, rows, cols); }
};

}  // namespace thalweg::python
