#pragma once

// Absorbs the effects of a panel's largest factor, which leaves a small system for the others.

#include <cmath>
#include <memory>
#include <optional>
#include <vector>

#include "thalweg/kernels/row_builder.hpp"
#include "thalweg/least_squares/local_sets.hpp"
#include "thalweg/linear/compiled.hpp"

namespace thalweg::detail {

/// For A = [L B], where no two columns of L meet in a row, so that V = L'L is diagonal. With
/// Y = V^-1/2 L'B, block elimination leaves S = B'B - Y'Y of the normal equations. S is solved as
/// any matrix is, and its iterations never touch A.
template <class Real>
class Absorption final : public Preconditioner<Real> {
 public:
  static constexpr const char* name = "schur";

  /// `diagonal` is that of A'A + damp^2 I, and S gains `shift_share` of it. Null unless L has most
  /// of the columns, and S is sparse.
  static std::unique_ptr<Absorption> make(const CsrView<Real>& by_rows,
                                          const CsrView<Real>& by_columns, const double* diagonal,
                                          double shift_share, const Deadline& deadline) {
    constexpr Index local_per_shared = 2;
    // With more, an iteration on S may take longer than the two on A that it is worth.
    constexpr double most_terms_per_entry = 8;
    std::vector<Column> local_of_row(by_rows.rows, -1);
    std::vector<Column> place(by_columns.rows, -1);
    const Index locals = LocalSets::grow_sets(by_columns, 1, local_of_row, place);
    const Index shared = by_columns.rows - locals;
    if (shared == 0 || locals < local_per_shared * shared) return nullptr;
    auto made = std::make_unique<Absorption>(std::move(place), diagonal, deadline);
    made->couple(by_rows, by_columns);
    double terms = 0;
    for (Index l = 0; l < locals; ++l)
      terms += square(static_cast<double>(made->y_.view().length(l)));
    Index most_shared = 0;  // In a row.
    for (Index i = 0; i < by_rows.rows; ++i) {
      const Index count = by_rows.length(i) - (local_of_row[i] < 0 ? 0 : 1);
      terms += static_cast<double>(count * count);
      most_shared = std::max(most_shared, count);
    }
    if (terms > std::min<double>(most_terms_per_entry * static_cast<double>(by_rows.nonzeros()),
                                 0.5 * max_rows))
      return nullptr;
    made->reduce(by_rows, by_columns, diagonal, shift_share, most_shared > 1,
                 static_cast<Index>(terms));
    return made;
  }

  /// `place` is negative for the columns of B.
  Absorption(std::vector<Column> place, const double* diagonal, const Deadline& deadline)
      : Preconditioner<Real>(PreconditionerTraits<Real>::strong(name)),
        place_(std::move(place)),
        deadline_(deadline) {
    for (Column j = 0; j < static_cast<Column>(place_.size()); ++j) {
      const bool is_local = place_[j] >= 0;
      place_[j] = is_local ? -1 : static_cast<Column>(shared_.size());
      (is_local ? local_ : shared_).push_back(j);
      if (is_local) inverse_roots_.push_back(diagonal[j] > 0 ? 1 / std::sqrt(diagonal[j]) : 0);
    }
    right_.resize(static_cast<Index>(shared_.size()));
    solution_.resize(right_.size());
  }

  double apply(const Real* r, Real* z) override {
    const CsrView<Real> y = y_.view();
    for (Index k = 0; k < y.cols; ++k) right_[k] = r[shared_[k]];
    for (Index l = 0; l < y.rows; ++l) {
      const double scaled = z[local_[l]] = inverse_roots_[l] * r[local_[l]];
      y.for_each_in_row(l, [&](Index k, double value) { right_[k] -= value * scaled; });
    }
    SolveSettings settings;
    settings.rtol = inner_rtol;
    // CG on A corrects an inexact solution, and judges the result.
    engine_->solve({right_.data(), nullptr, solution_.data(), deadline_}, settings);
    for (Index k = 0; k < y.cols; ++k) z[shared_[k]] = solution_[k];
    for (Index l = 0; l < y.rows; ++l) {
      double scaled = z[local_[l]];
      y.for_each_in_row(l, [&](Index k, double value) { scaled -= value * solution_[k]; });
      z[local_[l]] = inverse_roots_[l] * scaled;
    }
    return dot(y.rows + y.cols, r, z);
  }

 private:
  /// One application then meets the usual tolerance, and two leave only rounding error.
  static constexpr double inner_rtol = 1e-8;

  /// Adds factor times column j of A'A, as far as it belongs to B.
  void add_shared_part(const CsrView<Real>& by_rows, const CsrView<Real>& by_columns, Index j,
                       double factor, Accumulator& sums) const {
    by_columns.for_each_in_row(j, [&](Index i, double value) {
      by_rows.for_each_in_row(i, [&](Index k, double other) {
        if (k != j && place_[k] >= 0) sums.add(place_[k], factor * (value * other));
      });
    });
  }

  void couple(const CsrView<Real>& by_rows, const CsrView<Real>& by_columns) {
    const auto locals = static_cast<Index>(local_.size());
    y_ = build_rows<Real>(locals, right_.size(), 2 * locals, by_rows.nonzeros(),
                          [&](Index begin, Index end, auto& out) {
                            Accumulator sums(0, right_.size());
                            for (Index l = begin; l < end; ++l) {
                              add_shared_part(by_rows, by_columns, local_[l], inverse_roots_[l],
                                              sums);
                              out.put_row(sums);
                            }
                          });
  }

  /// Unless the columns of B meet, B'B is diagonal.
  void reduce(const CsrView<Real>& by_rows, const CsrView<Real>& by_columns, const double* diagonal,
              double shift_share, bool shared_columns_meet, Index terms) {
    const Index n = right_.size();
    const Csr<Real> transposed = transpose(y_.view());
    const Csr<Real> unsorted =
        build_rows<Real>(n, n, y_.values.size(), terms, [&](Index begin, Index end, auto& out) {
          Accumulator sums(0, n);
          for (Index k = begin; k < end; ++k) {
            const Column j = shared_[k];
            sums.add(static_cast<Column>(k), diagonal[j] > 0 ? (1 + shift_share) * diagonal[j] : 1);
            if (shared_columns_meet) add_shared_part(by_rows, by_columns, j, 1, sums);
            transposed.view().for_each_in_row(
                k, [&](Index l, double value) { sums.add_row(-value, y_.view(), l); });
            out.reserve(sums.size());
            sums.drain([&](Column column, double value) { out.put(column, value); });
            out.end_row(false);
          }
        });
    s_ = transpose(unsorted.view());  // S is symmetric, and this is the fastest way to sort it.
    offsets_.assign(s_.offsets.begin(), s_.offsets.end());
    const SparseInput<Real, Column> input{
        n, n, offsets_.data(), s_.columns.data(), s_.values.data(), s_.values.size()};
    engine_.emplace(make_sparse_operator({"A'A"}, input, Lifetime::borrow, false, false),
                    recipe_of<Real, Storage::sparse>(Automatic{}));
  }

  std::vector<Column> place_;  ///< Of each column in B, or -1.
  Deadline deadline_;
  std::vector<Column> local_;
  std::vector<Column> shared_;
  std::vector<double> inverse_roots_;  ///< V^-1/2
  Csr<Real> y_;
  Csr<Real> s_;
  std::vector<Column> offsets_;  ///< Of S.
  std::optional<Engine<Real>> engine_;
  Buffer<Real> right_;
  Buffer<Real> solution_;
};

}  // namespace thalweg::detail
