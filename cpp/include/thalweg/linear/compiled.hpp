#pragma once

// The entry points through which solve.hpp reaches all the heavy code. thalweg::compiled builds
// them once, and a program that links it reads only their declarations.

#include <complex>
#include <functional>
#include <memory>

#include "thalweg/linear/built_in.hpp"
#include "thalweg/linear/engine.hpp"
#include "thalweg/operators/input.hpp"

#ifdef THALWEG_DETAIL_DEFINITIONS
#include "thalweg/linear/engine_definitions.hpp"
#include "thalweg/linear/small_solve.hpp"
#include "thalweg/operators/make.hpp"
#include "thalweg/precondition/user.hpp"
#endif

namespace thalweg::detail {

template <class Scalar, class StorageIndex>
OperatorPointer<RealOf<Scalar>> make_sparse_operator(MatrixLabel label,
                                                     const SparseInput<Scalar, StorageIndex>& input,
                                                     Lifetime lifetime, bool check,
                                                     bool may_renumber);

template <class Scalar>
OperatorPointer<RealOf<Scalar>> make_dense_operator(MatrixLabel label, DenseView<Scalar> a,
                                                    Lifetime lifetime, bool check);

template <class Real>
OperatorPointer<Real> make_callable_operator(Index size,
                                             std::function<void(const Real*, Real*)> apply);

template <class Real>
Recipe<Real> recipe_from_inverse(std::shared_ptr<Operator<Real>> inverse);

template <class Scalar>
Index find_non_finite(Index count, const Scalar* values);

template <class Scalar>
Buffer<RealOf<Scalar>> real_directions(Index n, Index count, const Scalar* given);

template <class Real>
void require_conjugate(Operator<Real>& a, Index count, Real* vectors);

/// `columns` holds `count` vectors of length n.
template <class Scalar>
NullVectors<RealOf<Scalar>> read_null_space(Index n, Index count, const Scalar* columns) {
  if (count == 0) return {};
  require(find_non_finite(n * count, columns) < 0, "null_space must be finite");
  return {real_directions(n, count, columns), count * reals_in<Scalar>};
}

/// The vectors that `room` must hold.
inline constexpr int small_solve_vectors = 7;

template <class Scalar>
SolveReport solve_small(MatrixLabel label, DenseView<Scalar> entries,
                        SmallPreconditioner<RealOf<Scalar>> choice, RealOf<Scalar>* room,
                        const SolveSettings& settings, const SolveTask<RealOf<Scalar>>& task);

}  // namespace thalweg::detail

// A group for each source of the library. `linkage` is `extern` to declare it, or empty to build
// it. NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types and keywords.
#define THALWEG_DETAIL_LAYOUTS(linkage, Real)                                              \
  linkage template std::unique_ptr<Layout<Real>> row_layout(const CsrView<Real>&);         \
  linkage template std::unique_ptr<Layout<Real>> slice_layout(const CsrView<Real>&, bool); \
  linkage template std::unique_ptr<Layout<Real>> try_stencil_layout(const CsrView<Real>&); \
  linkage template std::unique_ptr<Layout<Real>> choose_general_layout(const CsrView<Real>&);

#define THALWEG_DETAIL_OPERATORS(linkage, Scalar)                                             \
  linkage template MatrixPointer<Scalar> operator_from_rows(MatrixLabel, CheckedRows<Scalar>, \
                                                            bool, bool);                      \
  linkage template OperatorPointer<RealOf<Scalar>> make_sparse_operator(                      \
      MatrixLabel, const SparseInput<Scalar, std::int32_t>&, Lifetime, bool, bool);           \
  linkage template OperatorPointer<RealOf<Scalar>> make_sparse_operator(                      \
      MatrixLabel, const SparseInput<Scalar, std::int64_t>&, Lifetime, bool, bool);           \
  linkage template OperatorPointer<RealOf<Scalar>> make_dense_operator(                       \
      MatrixLabel, DenseView<Scalar>, Lifetime, bool);                                        \
  linkage template Index find_non_finite(Index, const Scalar*);                               \
  linkage template Buffer<RealOf<Scalar>> real_directions(Index, Index, const Scalar*);       \
  linkage template SolveReport solve_small(                                                   \
      MatrixLabel, DenseView<Scalar>, SmallPreconditioner<RealOf<Scalar>>, RealOf<Scalar>*,   \
      const SolveSettings&, const SolveTask<RealOf<Scalar>>&);

#define THALWEG_DETAIL_PRECONDITIONERS(linkage, Real)                               \
  linkage template Recipe<Real> recipe_for_any<Real>(const BuiltInPreconditioner&); \
  linkage template Recipe<Real> recipe_from_inverse(std::shared_ptr<Operator<Real>>);

#define THALWEG_DETAIL_ENGINE(linkage, Real)                              \
  linkage template OperatorPointer<Real> make_callable_operator(          \
      Index, std::function<void(const Real*, Real*)>);                    \
  linkage template void require_conjugate(Operator<Real>&, Index, Real*); \
  linkage template SolveReport run_method(const SolveContext<Real>&);     \
  linkage template class Engine<Real>;

#define THALWEG_DETAIL_FOR_REALS(group, linkage) group(linkage, double) group(linkage, float)

#define THALWEG_DETAIL_FOR_SCALARS(group, linkage) \
  THALWEG_DETAIL_FOR_REALS(group, linkage)         \
  group(linkage, std::complex<double>) group(linkage, std::complex<float>)
// NOLINTEND(bugprone-macro-parentheses)

// The library's sources call each other's groups.
#ifdef THALWEG_DETAIL_BUILDING
namespace thalweg::detail {
THALWEG_DETAIL_FOR_REALS(THALWEG_DETAIL_LAYOUTS, extern)
THALWEG_DETAIL_FOR_SCALARS(THALWEG_DETAIL_OPERATORS, extern)
THALWEG_DETAIL_FOR_REALS(THALWEG_DETAIL_PRECONDITIONERS, extern)
THALWEG_DETAIL_FOR_REALS(THALWEG_DETAIL_ENGINE, extern)
}  // namespace thalweg::detail
#endif
