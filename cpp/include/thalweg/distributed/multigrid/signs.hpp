#pragma once

// The signs that balance a matrix, across processes.

#include <optional>

#include "thalweg/distributed/components.hpp"
#include "thalweg/precondition/amg/signs.hpp"

namespace thalweg::detail {

/// As balancing_signs(). Each process signs its own connected parts, and whole parts are then
/// flipped to agree.
inline std::optional<Buffer<double>> signs_together(const CsrView<double>& a, const Halo& halo) {
  Buffer<Column> part_of(a.rows);
  std::optional<Buffer<double>> found = balancing_signs(a, part_of.data());
  if (halo.comm().any(!found)) return std::nullopt;
  Buffer<double>& signs = *found;
  LongList<Components::Link> links;
  for (Index i = 0; i < a.rows; ++i) {
    a.for_each_in_row(i, [&](Column j, double value) {
      if (j < a.rows || value == 0) return;
      links.push_back({part_of[i], static_cast<Column>(j - a.rows),
                       static_cast<int>(sign_across(value, signs[i]))});
    });
  }
  const auto of_row = [&](Column i) {
    return Components::Membership{part_of[i], static_cast<int>(signs[i])};
  };
  const Components whole(halo, a.rows, of_row, std::move(links));
  if (halo.comm().any(!whole.is_balanced())) return std::nullopt;
  for (Index i = 0; i < a.rows; ++i)
    signs[i] *= static_cast<double>(whole.of_part(part_of[i]).sign);
  return found;
}

}  // namespace thalweg::detail
