#pragma once

// What one solve hands on to the next. It is an interface so that only a program with a solver
// object compiles the dense algebra behind it.

#include "thalweg/krylov/preconditioner.hpp"
#include "thalweg/linear/structure.hpp"

namespace thalweg::detail {

template <class Real>
class Recycler : Pinned {
 public:
  virtual ~Recycler() = default;

  /// Moves x, whose residual is `unit` times r. Returns whether it did. `spare` is lost.
  virtual bool improve(Operator<Real>& a, const Real* r, double unit, Real* x, Real* spare) = 0;

  /// Takes the solution that followed improve(). A start is guessed to be the last solution.
  virtual void remember(Operator<Real>& a, const Structure<Real>& structure, const Real* x,
                        bool had_start, Real* spare) = 0;

  /// Before, during and after a run of CG. See Deflation.
  virtual Preconditioner<Real>& deflate(Operator<Real>& a, Preconditioner<Real>& m) = 0;
  virtual void observe(const Real* x, double alpha) = 0;
  virtual void conclude(Operator<Real>& a, const Real* x, double gain) = 0;

  /// Takes a new matrix. Nothing is kept if the unknowns may have other numbers.
  virtual void follow(Operator<Real>& a, bool is_renumbered) = 0;
};

}  // namespace thalweg::detail
