#pragma once

// The table of formulas for nonlinear CG's beta.

#include <algorithm>
#include <cstdint>

#include "thalweg/core/errors.hpp"

namespace thalweg {

enum class Beta : std::uint8_t { fr, pr, pr_plus, fr_pr, hs, hs2, cd, dy, daniel, hz };

namespace detail {

/// The inner products that beta is made of. A prime, or `0`, marks the last iteration, z = M^-1 g
/// and y = g - g'.
struct BetaTerms {
  double gz;
  double g0z0;
  double g0z;
  double dg;  ///< d' g
  double dg0;
  double daniel;  ///< z'Hd' / d'Hd'
  double dd;      ///< d'Md'

  [[nodiscard]] double yz() const { return gz - g0z; }
  [[nodiscard]] double dy() const { return dg - dg0; }
  [[nodiscard]] double fr() const { return gz / g0z0; }
  [[nodiscard]] double pr() const { return yz() / g0z0; }
  [[nodiscard]] double hs() const { return yz() / dy(); }
};

/// Hager and Zhang's beta of 2005, with their lower bound of 2013 (SIAM J. Optim. 16 and 23), which
/// unlike their first does not depend on the units of f.
inline double hager_zhang_beta(const BetaTerms& t) {
  constexpr double eta = 0.4;  // The paper's value.
  const double yy = t.gz - 2 * t.g0z + t.g0z0;
  return std::max((t.yz() - 2 * t.dg * (yy / t.dy())) / t.dy(), eta * t.dg0 / t.dd);
}

struct BetaFormula {
  const char* name;
  Beta value;
  bool jams;  ///< Without restarts, it can take tiny steps for ever.
  double (*evaluate)(const BetaTerms&);
};

inline constexpr BetaFormula beta_formulas[] = {
    {"fr", Beta::fr, true, [](const BetaTerms& t) { return t.fr(); }},
    {"pr", Beta::pr, false, [](const BetaTerms& t) { return t.pr(); }},
    {"pr+", Beta::pr_plus, false, [](const BetaTerms& t) { return std::max(t.pr(), 0.0); }},
    {"fr-pr", Beta::fr_pr, false,
     [](const BetaTerms& t) { return std::clamp(t.pr(), -t.fr(), t.fr()); }},
    {"hs", Beta::hs, false, [](const BetaTerms& t) { return t.hs(); }},
    {"hs2", Beta::hs2, true, [](const BetaTerms& t) { return -t.yz() / (t.g0z - t.g0z0); }},
    {"cd", Beta::cd, true, [](const BetaTerms& t) { return -t.gz / t.dg0; }},
    {"dy", Beta::dy, true, [](const BetaTerms& t) { return t.gz / t.dy(); }},
    {"daniel", Beta::daniel, false, [](const BetaTerms& t) { return t.daniel; }},
    {"hz", Beta::hz, false, hager_zhang_beta},
};

inline const BetaFormula& formula_for(Beta beta) {
  for (const BetaFormula& formula : beta_formulas) {
    if (formula.value == beta) return formula;
  }
  reject("beta must be a member of Beta, but is ", static_cast<int>(beta));
}

}  // namespace detail
}  // namespace thalweg
