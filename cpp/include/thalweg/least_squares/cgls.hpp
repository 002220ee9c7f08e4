#pragma once

// CG on the normal equations, in the form that never makes A'A (Hestenes and Stiefel, 1952; Björck,
// Elfving and Strakoš, SIAM J. Matrix Anal. Appl. 19, 1998).

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>

#include "thalweg/krylov/recurrence.hpp"
#include "thalweg/least_squares/normal_preconditioning.hpp"
#include "thalweg/linear/forecast.hpp"
#include "thalweg/linear/outcomes.hpp"

namespace thalweg {

/// With s = A'W(b - Ax) - damp^2 x, a solve converges only if the recomputed
/// ||s|| <= max(atol, rtol ||A'Wb||).
struct LstsqSettings {
  double damp = 0;
  /// Without one it aims at 1e-8, and also accepts an s that is only rounding error.
  std::optional<double> rtol;
  double atol = 0;
  std::optional<Index> max_iterations;  ///< 20 n, and at least 10,000.
  double max_time = detail::infinity;   ///< In seconds.
  int threads = 0;                      ///< 0 stands for default_threads().
};

/// All of the result but x.
struct LstsqReport : Outcome {
  Index iterations = 0;
  double residual_norm = 0;         ///< Of b - Ax, weighted.
  double normal_residual_norm = 0;  ///< ||s||
  double tolerance = 0;             ///< For that.
  const char* preconditioner = "none";

  [[nodiscard]] std::string message() const {
    return detail::concat(reason, " (normal residual ", normal_residual_norm, ", tolerance ",
                          tolerance, ", ", iterations,
                          iterations == 1 ? " iteration)" : " iterations)");
  }
};

namespace detail {

namespace outcomes {
inline constexpr Outcome normal_rounding{Status::converged,
                                         "only rounding error is left in the normal residual"};
inline constexpr Outcome wrong_transpose{
    Status::stalled, "the product with the transpose does not match the product with A"};
}  // namespace outcomes

inline void validate(const LstsqSettings& settings) {
  check_tolerance("damp", settings.damp);
  check_tolerance("rtol", settings.rtol.value_or(0));
  check_tolerance("atol", settings.atol);
  check_limits(settings.max_iterations.value_or(0), settings.max_time);
  check_threads(settings.threads);
}

/// Empty for null.
inline Buffer<double> roots_of_weights(Index count, const double* weights) {
  Buffer<double> roots(weights != nullptr ? count : 0);
  for (Index i = 0; i < roots.size(); ++i) {
    require(weights[i] >= 0 && weights[i] < infinity,
            "weights must be finite and not negative, but weights[", i, "] is ", weights[i]);
    roots[i] = std::sqrt(weights[i]);
  }
  return roots;
}

/// To CG it is the operator A'A + damp^2 I. But its product stops at Ap, which updates b - Ax, and
/// CG's residual is then made from that: rounding errors are thus never multiplied by A'A.
class Cgls final : Operator<double> {
 public:
  /// Gets the iterate, the iteration count and ||s||; returns true to stop.
  using Callback = FunctionRef<bool(const double*, Index, double)>;

  /// `roots` are those of the weights, which `a` has already, or null. All are borrowed.
  Cgls(Design& a, const double* roots, const LstsqSettings& settings, NormalChoice choice)
      : Operator(a.cols()),
        a_(a),
        roots_(roots),
        settings_(settings),
        deadline_(settings.max_time),
        m_(a, settings.damp, std::move(choice)) {
    for (Buffer<double>* vector : {&b_, &r_, &q_}) vector->resize(a.rows());
    for (Buffer<double>* vector : {&s_, &p_, &z_, &x_, &best_}) vector->resize(a.cols());
  }

  /// `solves` are still to come, with this one. `x0` may be null.
  LstsqReport solve(const double* b, const double* x0, double* x, Index solves, Callback callback) {
    const Index n = size();
    report_ = {};
    x0 != nullptr ? copy(n, x0, x) : set_zero(n, x);
    roots_ != nullptr ? void(weigh(a_.rows(), roots_, b, b_.data()))
                      : copy(a_.rows(), b, b_.data());
    // In these units no square of b overflows or vanishes.
    const Scaled scaled = normalise(space(), a_.rows(), b_.data(), b_.data());
    unit_ = scaled.unit;
    if (!scaled.is_finite()) return end(outcomes::non_finite_rhs);
    a_.multiply_transposed(b_.data(), s_.data());
    start_ = measure();
    if (!(start_.plain < infinity)) return end(outcomes::non_finite_product);
    rescale(n, 1 / unit_, x, x_.data());
    x0 != nullptr ? recompute() : void((copy(a_.rows(), b_.data(), r_.data()), now_ = start_));
    // Then x0 alone gives the scale.
    if (start_.plain == 0) start_ = now_;
    goal_ = std::max(settings_.rtol.value_or(default_rtol<double>) * start_.plain,
                     settings_.atol / unit_);
    const auto notify = [&] {
      rescale(n, unit_, x_.data(), x);
      return callback(x, report_.iterations, unit_ * now_.plain);
    };
    const Outcome outcome =
        run_rounds(static_cast<double>(solves),
                   callback ? FunctionRef<bool()>(notify) : FunctionRef<bool()>());
    rescale(n, unit_, x_.data(), x);
    report_.residual_norm = unit_ * std::sqrt(dot(a_.rows(), r_.data(), r_.data()));
    report_.normal_residual_norm = unit_ * now_.plain;
    report_.tolerance = unit_ * goal_;
    return end(max_abs(n, x) < infinity ? outcome : (set_zero(n, x), outcomes::non_finite_product));
  }

 private:
  /// Of s, as it is and with each entry divided by the norm of its column.
  struct Norms {
    double plain = 0;
    double scaled = 0;
  };

  /// A round that does not halve the true residual has met the limit of the precision.
  static constexpr double least_fall = 0.5;
  /// An error of this many roundings in each entry of a vector is to be expected.
  static constexpr double roundings = 4;

  /// Returns p'(A'A + damp^2 I)p, and leaves Ap in q.
  double apply(const double* p, double* /*product*/) override {
    a_.multiply(p, q_.data());
    return dot(a_.rows(), q_.data(), q_.data()) +
           (settings_.damp > 0 ? square(settings_.damp) * dot(size(), p, p) : 0);
  }

  [[nodiscard]] bool has_tolerance() const { return settings_.rtol || settings_.atol > 0; }

  Norms measure() {
    const double plain = std::sqrt(dot(size(), s_.data(), s_.data()));
    const double* weights = m_.column_weights();
    return {plain,
            weights != nullptr ? std::sqrt(weigh(size(), weights, s_.data(), z_.data())) : plain};
  }

  /// From r, at x + step p.
  void set_normal_residual(double step) {
    a_.multiply_transposed(r_.data(), s_.data());
    if (const double damping = square(settings_.damp); damping > 0) {
      combine(size(), 1.0, s_.data(), -damping, x_.data(), s_.data());
      if (step != 0) combine(size(), 1.0, s_.data(), -damping * step, p_.data(), s_.data());
    }
    now_ = measure();
  }

  void recompute() {
    a_.multiply(x_.data(), r_.data());
    combine(a_.rows(), 1.0, b_.data(), -1.0, r_.data(), r_.data());
    set_normal_residual(0);
  }

  /// By default the columns in small units must be as well fitted as the others.
  [[nodiscard]] bool is_within_tolerance() const {
    return now_.plain <= goal_ &&
           (has_tolerance() || now_.scaled <= default_rtol<double> * start_.scaled);
  }

  /// What errors in a vector of this norm make of the scaled s.
  [[nodiscard]] double rounding_of(double norm) const {
    const double gain =
        m_.column_weights() != nullptr ? std::sqrt(static_cast<double>(size())) : norm_of_a_;
    return roundings * epsilon<double> * gain * norm;
  }

  /// Each round starts from the true residual, and is judged by it.
  Outcome run_rounds(double solves, FunctionRef<bool()> callback) {
    while (true) {
      if (!(now_.plain < infinity)) return outcomes::non_finite_product;
      if (is_within_tolerance()) return outcomes::solved;
      const Norms before = now_;
      copy(size(), x_.data(), best_.data());
      const std::optional<Outcome> ending = iterate(solves, callback);
      recompute();
      if (ending && !needs_best_point(*ending)) return *ending;
      if (is_within_tolerance()) return outcomes::solved;
      if (!ending && now_.scaled < least_fall * before.scaled) continue;
      if (!(now_.scaled < before.scaled)) {
        x_.swap(best_);
        recompute();
      }
      if (ending) return *ending;
      const double fitted = std::sqrt(dot(a_.rows(), b_.data(), b_.data()));
      const bool is_rounding = now_.scaled <= rounding_of(fitted);
      return is_rounding && !has_tolerance() ? outcomes::normal_rounding
                                             : outcomes::residual_stalled;
    }
  }

  /// Returns nothing once the recurrence has no more to give.
  std::optional<Outcome> iterate(double solves, FunctionRef<bool()> callback) {
    const Index limit = settings_.max_iterations.value_or(std::max<Index>(10'000, 20 * size()));
    const auto forecast = [&](Index done, double left, bool is_slowing) {
      return Forecast{static_cast<double>(done),
                      left,
                      is_slowing,
                      std::log(now_.plain / goal_),
                      static_cast<double>(limit - report_.iterations),
                      solves};
    };
    m_.improve(forecast(0, 0, false), deadline_);
    ConjugateGradient<double> cg(*this, m_.current(), space(),
                                 {s_.data(), p_.data(), z_.data(), nullptr});
    cg.restart();
    ConvergenceRate rate(now_.plain);
    const double first_residual = std::sqrt(dot(a_.rows(), r_.data(), r_.data()));
    for (Index done = 1;; ++done) {
      if (report_.iterations >= limit) return outcomes::max_iterations;
      if (deadline_.has_passed()) return outcomes::max_time;
      if (std::isnan(cg.state().rho)) return outcomes::non_finite_preconditioner;
      if (cg.state().rho <= 0) return outcomes::indefinite_preconditioner;
      const double curvature = cg.measure_curvature();
      if (!(curvature < infinity)) return outcomes::non_finite_product;
      if (report_.iterations == 0 && !matches_transpose(cg.state().rho))
        return outcomes::wrong_transpose;
      if (curvature == 0) return std::nullopt;
      const double step = cg.state().rho / curvature;
      if (m_.column_weights() == nullptr)
        norm_of_a_ = std::max(norm_of_a_, std::sqrt(curvature / dot(size(), p_.data(), p_.data())));
      const double residual =
          std::sqrt(update_residual<double>(a_.rows(), step, q_.data(), nullptr, r_.data())[0]);
      set_normal_residual(step);
      // A factor reaches the limit of the precision in a step or two more, and with it the parts
      // of x that a small residual hides.
      const bool is_done =
          now_.scaled <= rounding_of(std::max(residual, epsilon<double> * first_residual)) ||
          (is_within_tolerance() && (has_tolerance() || !m_.is_factor()));
      cg.advance_to_residual(x_.data(), !is_done);
      ++report_.iterations;
      allow_interrupt(work_between_polls / 8);
      if (callback && callback()) return outcomes::stopped;
      // Beyond this, the direction would be rounding error in the null space, and CG would diverge.
      const double noise = m_.amplification() * square(roundings * epsilon<double> * residual);
      if (is_done || (cg.state().rho > 0 && cg.state().rho <= noise)) return std::nullopt;
      if (done < iterations_for_a_rate || !rate.is_due(done) || now_.plain <= goal_) continue;
      const double left =
          rate.iterations_left(done, now_.plain, std::max(goal_, epsilon<double> * start_.plain));
      if (!m_.improve(forecast(done, left, rate.is_slowing()), deadline_)) continue;
      cg.restart_with(m_.current());
      rate = ConvergenceRate(now_.plain);
      done = 0;
    }
  }

  /// p's must equal (Ap)'r, or an operator's two products are not each other's transposes.
  bool matches_transpose(double ps) {
    constexpr double tolerance = 1e-3;  // It allows for products in single precision.
    if (as<StoredDesign>(a_) != nullptr) return true;
    const Index m = a_.rows();
    const double damping = square(settings_.damp) * dot(size(), p_.data(), x_.data());
    const double scale = std::sqrt(dot(m, q_.data(), q_.data()) * dot(m, r_.data(), r_.data()));
    return std::abs(dot(m, q_.data(), r_.data()) - damping - ps) <=
           tolerance * (scale + std::abs(damping));
  }

  LstsqReport end(Outcome outcome) {
    static_cast<Outcome&>(report_) = outcome;
    report_.preconditioner = m_.current().traits().name;
    return report_;
  }

  Design& a_;
  const double* roots_;
  const LstsqSettings& settings_;
  Deadline deadline_;
  NormalPreconditioning m_;
  Buffer<double> b_, r_, q_;
  Buffer<double> s_, p_, z_, x_, best_;
  double norm_of_a_ = 0;  ///< A lower bound, kept if the columns are unknown.
  // Of the present solve:
  LstsqReport report_;
  double unit_ = 1;
  double goal_ = 0;
  Norms start_;
  Norms now_;
};

/// One column after another, which share a preconditioner. The columns of b, x0 and x are
/// contiguous.
inline void solve_columns(Design& a, const double* roots, const LstsqSettings& settings,
                          NormalChoice choice, Index count, const double* b, const double* x0,
                          double* x, Cgls::Callback callback, LstsqReport* reports) {
  const auto* stored = as<StoredDesign>(a);
  const bool runs_user_code = stored == nullptr || callback || choice.inverse;
  with_team_for(runs_user_code ? 0 : stored->entries(), [&] {
    LstsqSettings limited = settings;
    Cgls cgls(a, roots, limited, std::move(choice));
    bool is_stopped = false;
    for (Index k = 0; k < count; ++k) {
      reports[k] = cgls.solve(b + k * a.rows(), x0 != nullptr ? x0 + k * a.cols() : nullptr,
                              x + k * a.cols(), count - k, callback);
      if (is_stopped && !reports[k].success())
        static_cast<Outcome&>(reports[k]) = outcomes::stopped;
      is_stopped = is_stopped || reports[k].status == Status::stopped;
      if (is_stopped) limited.max_iterations = 0;
    }
  });
}

/// For one of the built-in preconditioners.
template <class Choice>
NormalChoice normal_choice(const Choice& choice) {
  using Kind = NormalChoice::Kind;
  if constexpr (std::is_same_v<Choice, NoPreconditioner>) return {Kind::none, {}};
  if constexpr (std::is_same_v<Choice, Jacobi>) return {Kind::jacobi, {}};
  return {std::is_same_v<Choice, Automatic> ? Kind::automatic : Kind::from_product,
          recipe_of<double>(choice)};
}

}  // namespace detail
}  // namespace thalweg
