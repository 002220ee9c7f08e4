#pragma once

// What a solve needs to know about a matrix to judge an answer: the units of its rows, its weakly
// coupled parts and its null space.

#include <algorithm>
#include <cmath>
#include <vector>

#include "thalweg/core/random.hpp"
#include "thalweg/linear/null_vectors.hpp"
#include "thalweg/linear/row_groups.hpp"
#include "thalweg/operators/capabilities.hpp"

namespace thalweg::detail {

template <class Real>
class Structure {
 public:
  /// Reads only the diagonal, and allocates nothing.
  explicit Structure(const Operator<Real>& a) : space_(&a.space()), n_(a.size()), groups_(a) {
    const Real* diagonal = diagonal_of(a);
    Index negative = 0;
    for (Index i = 0; diagonal != nullptr && i < n_; ++i) negative += diagonal[i] < 0 ? 1 : 0;
    counts_ = space_->total(std::array{static_cast<double>(n_), static_cast<double>(negative)});
  }

  /// Reads the whole matrix, and anchors it for its preconditioners.
  Structure(Operator<Real>& a, NullVectors<Real>& given) : Structure(a) {
    numbering_ = numbering_of(a);
    auto* stored = a.stored();
    if (stored != nullptr) parts_ = stored->find_floating_parts();
    std::vector<Anchor> anchors;
    for (const auto [row, weight] : std::exchange(parts_.anchors, {})) {
      for (Index k = 0; k < parts_.reals; ++k) anchors.push_back({parts_.reals * row + k, weight});
    }
    if (given.count > 0) adopt(a, given);
    if (stored == nullptr) return;
    is_collinear_ = stored->is_collinear();
    anchor_given_vectors(stored->diagonal(), anchors);
    stored->set_anchors(std::move(anchors));
  }

  /// These two count over all processes.
  [[nodiscard]] Index dimension() const { return static_cast<Index>(counts_[0]); }
  [[nodiscard]] Index negative_diagonal_entries() const { return static_cast<Index>(counts_[1]); }

  /// Null if the unknowns have the caller's numbers.
  [[nodiscard]] const Numbering* numbering() const { return numbering_; }
  [[nodiscard]] const RowGroups<Real>& groups() const { return groups_; }
  [[nodiscard]] const FloatingParts& parts() const { return parts_; }
  [[nodiscard]] bool is_collinear() const { return is_collinear_; }
  [[nodiscard]] bool is_singular() const { return parts_.has_free_parts || given_count_ > 0; }

  /// A part that only rounding holds in place may be one of the caller's null vectors.
  [[nodiscard]] bool has_unresolved_part() const {
    return parts_.has_unresolved_part && given_count_ == 0;
  }

  /// Gives v the null-space part of `like`, or none if that is null. Returns the 2-norm of the
  /// change, for which `unit` should be about the size of v.
  double project(Real* v, const Real* like, double unit) const {
    double squares = 0;
    if (parts_.has_free_parts) {
      const LaneSums changes = parts_.match_means(*space_, v, like, parts_.reals, unit);
      squares = space_->total(changes[0] + changes[1]);
    }
    for (Index k = 0; k < given_count_; ++k) {
      const Real* null = given_.data() + k * n_;
      const double along =
          space_->total(dot(n_, null, v) - (like != nullptr ? dot(n_, null, like) : 0));
      combine(n_, 1.0, v, -along, null, v);
      squares += square(along / unit);
    }
    return unit * std::sqrt(squares);
  }

 private:
  /// What may be left of a vector, or of its product with A, if it was given in single precision.
  static constexpr double negligible = 1e-5;

  /// The caller vouches for a vector with the first matrix, whose entries may be rounded. A later
  /// one that stretches it this many times as much may have made it an ordinary vector.
  static constexpr double most_growth = 100;

  /// Whether the terms of v'Av are mostly positive, as after a shift that makes A definite.
  bool has_energy(const Real* v, const Real* product) const {
    std::array<double, 2> sums{};
    for (Index i = 0; i < n_; ++i)
      sums[v[i] * product[i] < 0 ? 1 : 0] += std::abs(v[i] * product[i]);
    const auto [positive, negative] = space_->total(sums);
    return positive > 10 * negative;
  }

  /// Keeps an orthonormal basis of what the vectors add to the free parts.
  void adopt(Operator<Real>& a, NullVectors<Real>& given) {
    const Real* vectors = given.values.data();
    const Index count = given.count;
    given_ = Buffer<Real>(count * n_);
    Buffer<Real> product(n_);
    const auto stretch_of = [&](Real* v) {
      const double length = std::sqrt(normalise(*space_, n_, v, v).squares);
      a.apply(v, product.data());
      return length > 0 ? normalise(*space_, n_, product.data(), product.data()).norm() / length
                        : 0;
    };
    Random().fill(n_, given_.data());
    const double usual_stretch = stretch_of(given_.data());
    for (Index k = 0; k < count; ++k) {
      Real* v = given_.data() + given_count_ * n_;
      numbering_ != nullptr ? numbering_->to_new(vectors + k * n_, v)
                            : copy(n_, vectors + k * n_, v);
      const double stretch = stretch_of(v);
      require(!(stretch > negligible * usual_stretch),
              "null_space has a column v with |Av| / |v| = ", stretch,
              ", which is no null vector of A: a random one gives ", usual_stretch);
      const double share = std::max(stretch / usual_stretch, epsilon<Real>);
      if (k == static_cast<Index>(given.first_stretches.size()))
        given.first_stretches.push_back(share);
      if (share > most_growth * given.first_stretches[k] && has_energy(v, product.data())) continue;
      const double before = std::sqrt(space_->total(dot(n_, v, v)));
      // A second pass removes what rounding left of the first.
      for (int pass = 0; pass < 2; ++pass) project(v, nullptr, 1);
      const double after = std::sqrt(space_->total(dot(n_, v, v)));
      if (after <= negligible * before) continue;
      rescale(n_, 1 / after, v, v);
      ++given_count_;
    }
  }

  /// Gaussian elimination with partial pivoting finds rows on which no null vector vanishes. The
  /// pivots are chosen over all processes, since each anchor too many costs CG iterations.
  void anchor_given_vectors(const Real* diagonal, std::vector<Anchor>& anchors) const {
    if (given_count_ == 0) return;
    Buffer<Real> rest = given_.clone();
    std::vector<double> at_anchor(parts_.reals * parts_.free_parts.count());
    const auto place = [&](Index i) {
      const Index part = parts_.free_part_of.empty() ? -1 : parts_.free_part_of[i / parts_.reals];
      return part >= 0 ? &at_anchor[parts_.reals * part + i % parts_.reals] : nullptr;
    };
    for (Index k = 0; k < given_count_; ++k) {
      Real* v = rest.data() + k * n_;
      std::fill(at_anchor.begin(), at_anchor.end(), 0.0);
      for (const Anchor& anchor : anchors) {
        if (double* value = place(anchor.row)) *value = v[anchor.row];
      }
      parts_.free_parts.complete(*space_, parts_.reals, at_anchor);
      for (Index i = 0; i < n_; ++i) v[i] -= place(i) != nullptr ? static_cast<Real>(*place(i)) : 0;
    }
    for (Index k = 0; k < given_count_; ++k) {
      Real* v = rest.data() + k * n_;
      const Index row =
          std::max_element(v, v + n_, [](Real x, Real y) { return std::abs(x) < std::abs(y); }) - v;
      const Real pivot = n_ > 0 ? v[row] : 0;
      std::vector<double> multiples(given_count_ - k);
      if (space_->holds_largest(std::abs(pivot)) && pivot != 0) {
        anchors.push_back({row, anchor_share * std::abs(diagonal[row])});
        for (Index j = 1; k + j < given_count_; ++j) multiples[j] = v[j * n_ + row] / pivot;
      }
      space_->sum(multiples.data(), given_count_ - k);
      for (Index j = 1; k + j < given_count_; ++j)
        combine(n_, 1.0, v + j * n_, -multiples[j], v, v + j * n_);
    }
  }

  const Space* space_;
  Index n_;
  RowGroups<Real> groups_;
  std::array<double, 2> counts_{};
  const Numbering* numbering_ = nullptr;
  FloatingParts parts_;
  Buffer<Real> given_;
  Index given_count_ = 0;
  bool is_collinear_ = false;
};

}  // namespace thalweg::detail
