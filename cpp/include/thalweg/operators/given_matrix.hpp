#pragma once

// A caller's stored matrix, and which half of it counts.

#include <cstdint>
#include <variant>

#include "thalweg/operators/input.hpp"

namespace thalweg {

/// Which entries of a symmetric or Hermitian matrix are read. A half includes the diagonal.
enum class Triangle : std::uint8_t { both, lower, upper };

namespace detail {

template <class Scalar>
struct GivenMatrix {
  std::variant<DenseView<Scalar>, SparseInput<Scalar, std::int32_t>,
               SparseInput<Scalar, std::int64_t>>
      arrays;
  MatrixLabel label;
  Triangle triangle = Triangle::both;

  [[nodiscard]] const DenseView<Scalar>* dense() const {
    return std::get_if<DenseView<Scalar>>(&arrays);
  }

  [[nodiscard]] Index entries() const {
    const auto* narrow = std::get_if<SparseInput<Scalar, std::int32_t>>(&arrays);
    const auto* wide = std::get_if<SparseInput<Scalar, std::int64_t>>(&arrays);
    return narrow != nullptr ? narrow->capacity
           : wide != nullptr ? wide->capacity
                             : dense()->rows * dense()->rows;
  }

  /// Whether the half that counts is the lower one as it is stored.
  [[nodiscard]] bool stores_lower() const {
    return triangle != Triangle::both && (triangle == Triangle::lower) != label.is_transposed;
  }
};

}  // namespace detail
}  // namespace thalweg
