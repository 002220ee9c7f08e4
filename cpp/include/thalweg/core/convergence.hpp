#pragma once

// How fast a run converged, and how fast theory says it must.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "thalweg/core/errors.hpp"
#include "thalweg/core/types.hpp"

namespace thalweg {

enum class ConvergenceKind : std::uint8_t { none, sublinear, linear, superlinear };

struct Convergence {
  ConvergenceKind kind;
  double rate;   ///< e(k+1) / e(k) at the end of the run.
  double order;  ///< p in e(k+1) ~ e(k)^p.
};

/// Classifies a sequence of errors by how their logarithm falls: at a steady pace if convergence is
/// linear. A tail that has reached zero or the rounding floor is left out.
inline Convergence analyze_convergence(const std::vector<double>& errors) {
  std::vector<double> logs;
  for (const double error : errors) {
    detail::require(error >= 0 && std::isfinite(error),
                    "errors must be finite and not negative, but one is ", error);
    if (error == 0) break;
    logs.push_back(std::log(error));
  }
  detail::require(logs.size() >= 3, "at least 3 positive errors are needed, but there are ",
                  logs.size());
  // The fall over `width` steps that end `back` steps before the last.
  const auto fall = [&](std::size_t back, std::size_t width = 1) {
    const std::size_t last = logs.size() - 1 - back;
    return logs[last - width] - logs[last];
  };
  const double floor = *std::max_element(logs.begin(), logs.end()) + std::log(1e-14);
  while (logs.size() > 3 && logs.back() < floor && fall(0) < 0.8 * std::max(fall(1), fall(2)))
    logs.pop_back();

  // An even width averages out errors that alternate, as those of steepest descent do.
  const std::size_t steps = logs.size() - 1;
  const std::size_t width = steps < 6 ? 1 : steps / 6 * 2;
  const double recent = fall(0, width);
  const double earlier = fall(width, width);
  const double mean_rate = std::exp(-recent / static_cast<double>(width));
  if (recent <= 0) return {ConvergenceKind::none, mean_rate, 0};
  if (recent < 0.75 * earlier) return {ConvergenceKind::sublinear, mean_rate, 1};
  if (recent < 1.12 * earlier || fall(0) <= 0) return {ConvergenceKind::linear, mean_rate, 1};
  const std::size_t span = width > 1 && fall(2) > 0 && fall(1) < 1.4 * fall(2) ? 2 : 1;
  const double growth = fall(span) > 0 ? fall(0) / fall(span) : 1;
  return {ConvergenceKind::superlinear, std::exp(-fall(0)),
          std::max(1.0, std::pow(growth, 1 / static_cast<double>(span)))};
}

/// A bound factor * rate^k on ||e(k)||_A / ||e(0)||_A.
struct ErrorBound {
  double factor;
  double rate;

  /// The least k for which the bound is within `tolerance`.
  [[nodiscard]] Index iterations_for(double tolerance) const {
    detail::require(tolerance > 0, "the tolerance must be positive, but is ", tolerance);
    if (tolerance >= 1) return 0;
    const double count = std::ceil(std::log(factor / tolerance) / std::abs(std::log(rate)));
    return static_cast<Index>(std::clamp(count, 1.0, 0x1p62));
  }
};

inline ErrorBound steepest_descent_bound(double condition) {
  detail::require(condition >= 1 && std::isfinite(condition),
                  "the condition number must be finite and at least 1, but is ", condition);
  return {1, (condition - 1) / (condition + 1)};
}

inline ErrorBound cg_bound(double condition) {
  steepest_descent_bound(condition);
  return {2, steepest_descent_bound(std::sqrt(condition)).rate};
}

}  // namespace thalweg
