#pragma once

// What the usual descent loop needs to run on many processes.

#include <array>
#include <cmath>
#include <string_view>

#include "thalweg/distributed/communicator.hpp"
#include "thalweg/minimize/direction.hpp"

namespace thalweg::detail {

/// The value of f that all processes go on with.
inline double agree_on_value(const Communicator& comm, double f) {
  // Sums taken in another order differ by less than this share, and partial sums by far more.
  constexpr double agreement = 1e-6;
  if (std::isnan(f)) f = infinity;
  std::array extremes{f, -f};
  comm.max(extremes.data(), 2);
  const auto [highest, lowest] = std::pair(extremes[0], -extremes[1]);
  require(!std::isfinite(highest - lowest) ||
              highest - lowest <= agreement * std::max(highest, -lowest),
          "f must be the global value on every rank, but it ranges from ", lowest, " to ", highest);
  return highest;
}

/// The user's functions, after each of which the processes agree on whether it worked, and on f.
/// Both arguments are borrowed.
template <class Vector>
AnyProblem<Vector> distributed_problem(const Communicator& comm, const AnyProblem<Vector>& local) {
  AnyProblem<Vector> problem = local;
  problem.reductions = &comm;
  problem.evaluate = [&comm, &local](const Vector& x, Vector& g) {
    double f = 0;
    comm.attempt([&] { f = local.evaluate(x, g); });
    return agree_on_value(comm, f);
  };
  problem.gradient = [&comm, &local](const Vector& x, Vector& g, FunctionRef<bool()> may_call) {
    comm.agree_on([&] { local.gradient(x, g, may_call); });
    return true;
  };
  if (local.has_product()) {
    problem.hessian_product = [&comm, &local](const Vector& x, const Vector& v, Vector& product) {
      comm.agree_on([&] { local.hessian_product(x, v, product); });
    };
  }
  return problem;
}

/// Checks that the processes ask for the same run, and makes a time limit or a callback on any of
/// them apply to all.
template <class Vector>
void distribute(const Communicator& comm, const AnyProblem<Vector>& problem,
                const MethodTraits& method, MinimizeOptions<Vector>& options) {
  comm.agree_on([&] {
    validate(options);
    require(method.has(runs_distributed), "method '", method.name,
            "' does not run on several ranks; use 'lbfgs', 'cg' or 'newton-cg'");
    require(problem.gradient_source >= GradientSource::separate,
            "on several ranks, the gradient must be given");
    require(!problem.hessian || problem.hessian_product,
            "on several ranks, give Hessian products instead of a Hessian");
    require(!options.bounds, "bounds do not work on several ranks");
  });
  constexpr std::size_t hash_modulus = 1'000'003;  // A prime that a double holds exactly.
  const auto number = [](auto value) { return static_cast<double>(value); };
  comm.require_same(
      "the method, derivatives, tolerances and limits",
      {number(std::hash<std::string_view>()(method.name) % hash_modulus),
       number(problem.gradient_source), number(problem.hessian_product != nullptr),
       number(problem.has_preconditioner()),
       number(options.line_search ? options.line_search->index() + 1 : 0),
       options.gtol.value_or(-1), options.ftol_abs.value_or(-1), options.ftol_rel.value_or(-1),
       options.xtol_abs.value_or(-1), options.xtol_rel.value_or(-1), number(options.max_iterations),
       number(options.max_evaluations), options.max_move < infinity ? options.max_move : -1});
  options.max_time = -comm.largest(-options.max_time);
  if (options.preconditioner) {
    options.preconditioner = [&comm, own = std::move(options.preconditioner)](const Vector& g,
                                                                              Vector& z) {
      comm.agree_on([&] {
        own(g, z);
        check_length("the preconditioned gradient", z, g.size());
      });
    };
  }
  if (!comm.any(static_cast<bool>(options.callback))) return;
  options.callback = [&comm,
                      own = std::move(options.callback)](const MinimizeState<Vector>& state) {
    bool stops = false;
    if (own) comm.attempt([&] { stops = own(state); });
    return comm.any(stops);
  };
}

}  // namespace thalweg::detail
