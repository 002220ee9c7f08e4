#pragma once

// The options and results of a 1-D search.

#include <cmath>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "thalweg/core/limits.hpp"
#include "thalweg/core/names.hpp"
#include "thalweg/core/status.hpp"
#include "thalweg/criteria/scalar.hpp"

namespace thalweg {

enum class ScalarMethod : std::uint8_t {
  grid,
  dichotomy,
  golden,
  fibonacci,
  parabolic,
  brent,
  bisection,
  secant,
  newton,
};

struct Interval {
  double lower = -detail::infinity;
  double upper = detail::infinity;

  [[nodiscard]] double length() const { return upper - lower; }
  [[nodiscard]] double middle() const { return lower / 2 + upper / 2; }
};

/// Two points to search downhill from, or three whose middle one is lowest.
struct Bracket {
  double first;
  double second;
  std::optional<double> third = std::nullopt;
};

/// A search ends when its interval is no longer than xtol + xtol_rel |x|; if neither is given, that
/// is about 1e-8 + 3e-8 |x|, where the width of the bounds or the bracket replaces |x| if it is
/// smaller. Tiny bounds, brackets or starts shrink the 1e-8. With only max_evaluations, the first
/// four methods spend it as a budget.
struct ScalarOptions {
  ScalarMethod method = ScalarMethod::brent;
  Interval bounds;
  std::optional<Bracket> bracket;
  std::optional<double> x0;
  std::optional<double> xtol;
  std::optional<double> xtol_rel;
  std::optional<Index> max_evaluations;  ///< Applies to f, and to its derivative.
  std::optional<double> delta;           ///< The gap between paired points.
  bool history = false;
};

/// One iteration: the interval, and the best estimate in it. `value` is NaN if f was not evaluated.
struct ScalarRecord {
  double x;
  double value;
  double lower;
  double upper;
};

struct ScalarResult : Outcome {
  double x = 0;
  std::optional<double> value;  ///< Empty if f was never evaluated at x.
  Interval interval;
  Index iterations = 0;
  Evaluations evaluations;
  std::vector<ScalarRecord> history;

  [[nodiscard]] std::string message() const {
    return detail::concat(reason, " (interval length ", interval.length(), ")");
  }
};

namespace detail {

inline constexpr Named<ScalarMethod> scalar_methods[] = {
    {"grid", ScalarMethod::grid},           {"dichotomy", ScalarMethod::dichotomy},
    {"golden", ScalarMethod::golden},       {"fibonacci", ScalarMethod::fibonacci},
    {"parabolic", ScalarMethod::parabolic}, {"brent", ScalarMethod::brent},
    {"bisection", ScalarMethod::bisection}, {"secant", ScalarMethod::secant},
    {"newton", ScalarMethod::newton},
};

inline bool shrinks_by_comparison(ScalarMethod method) { return method <= ScalarMethod::fibonacci; }
inline bool uses_slopes(ScalarMethod method) { return method >= ScalarMethod::bisection; }

THALWEG_DETAIL_INLINE void validate(const ScalarOptions& options) {
  const double lower = options.bounds.lower;
  const double upper = options.bounds.upper;
  require(lower <= upper && lower < infinity && upper > -infinity,
          "bounds must satisfy lower <= upper, but they are ", lower, " and ", upper);
  const auto require_inside = [&](const char* name, double x) {
    require(std::isfinite(x) && lower <= x && x <= upper, name,
            " must be finite and within the bounds, but has ", x);
  };
  if (options.x0) require_inside("x0", *options.x0);
  if (options.bracket) {
    const auto [first, second, third] = *options.bracket;
    for (const double x : {first, second, third.value_or(second)}) require_inside("bracket", x);
    require(
        first != second && (!third || (*third != second && (first < second) == (second < *third))),
        "the points of bracket must differ, and be in order");
  }
  check_tolerance("xtol", options.xtol.value_or(0));
  check_tolerance("xtol_rel", options.xtol_rel.value_or(0));
  const Index least =
      shrinks_by_comparison(options.method) && options.method != ScalarMethod::grid ? 2 : 1;
  require(options.max_evaluations.value_or(least) >= least,
          "the evaluation limit must be at least ", least, " for this method, but is ",
          options.max_evaluations.value_or(0));
  if (options.delta) {
    const double delta = *options.delta;
    require(shrinks_by_comparison(options.method) && options.method != ScalarMethod::golden,
            "delta applies only to the methods grid, dichotomy and fibonacci");
    const bool has_sign = delta > 0 || (delta < 0 && options.method == ScalarMethod::fibonacci);
    require(has_sign && std::isfinite(delta), "delta must be positive and finite, but is ", delta);
  }
}

}  // namespace detail
}  // namespace thalweg
