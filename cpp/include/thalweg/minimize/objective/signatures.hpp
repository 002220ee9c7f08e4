#pragma once

// Finds out which derivatives a C++ functor has, and in which form, and calls them.

#include <Eigen/Core>
#include <functional>
#include <tuple>
#include <type_traits>
#include <utility>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// Stands for a function that was not given.
struct Absent {};

template <class Void, template <class...> class Expression, class... Types>
struct Detector : std::false_type {};

template <template <class...> class Expression, class... Types>
struct Detector<std::void_t<Expression<Types...>>, Expression, Types...> : std::true_type {};

template <template <class...> class Expression, class... Types>
inline constexpr bool is_valid = Detector<void, Expression, Types...>::value;

// The last parameter of a function that is neither generic nor overloaded, and has two or more.

template <class First, class Second, class... Rest>
struct LastOf {
  using Type = std::tuple_element_t<sizeof...(Rest), std::tuple<Second, Rest...>>;
};

template <class R, class A, class B, class... Rest>
LastOf<A, B, Rest...> last_of(R (*)(A, B, Rest...));
template <class R, class C, class A, class B, class... Rest>
LastOf<A, B, Rest...> last_of(R (C::*)(A, B, Rest...));
template <class R, class C, class A, class B, class... Rest>
LastOf<A, B, Rest...> last_of(R (C::*)(A, B, Rest...) const);
template <class F>
auto last_of(const F& /*functor*/) -> decltype(last_of(&F::operator()));

template <class F>
using LastParameter = typename decltype(last_of(std::declval<std::decay_t<F>>()))::Type;

/// Whether a function takes its last argument as a copy of a matrix or vector. Views such as
/// Eigen::Ref are not copies.
template <class F>
using CopiesOutput =
    std::enable_if_t<std::is_same_v<LastParameter<F>, typename LastParameter<F>::PlainObject>>;

template <class F>
using StorageOf = typename std::decay_t<F>::StorageKind;

/// A std::function shows its own parameters, and not those of the function that it holds.
template <class F>
inline constexpr bool hides_parameters = !is_valid<LastParameter, F>;

template <class Signature>
inline constexpr bool hides_parameters<std::function<Signature>> = true;

/// Declares a callable that stands for the member `name` of a functor. member() gives the type of
/// a data member, or a pointer to a member function, or Absent if that is generic or overloaded.
#define THALWEG_DETAIL_MEMBER(Call, name)                             \
  struct Call {                                                       \
    template <class F, class... Arguments>                            \
    auto operator()(F& f, Arguments&&... in) const                    \
        -> decltype(f.name(std::forward<Arguments>(in)...)) {         \
      return f.name(std::forward<Arguments>(in)...);                  \
    }                                                                 \
    template <class F>                                                \
    static auto member(F* f, int) -> std::decay_t<decltype(f->name)>; \
    template <class F>                                                \
    static auto member(F*, long) -> decltype(&F::name);               \
    static Absent member(...);                                        \
  }

THALWEG_DETAIL_MEMBER(GradientMember, gradient);
THALWEG_DETAIL_MEMBER(HessianMember, hessian);
THALWEG_DETAIL_MEMBER(ProductMember, hessian_product);
THALWEG_DETAIL_MEMBER(JacobianMember, jacobian);
#undef THALWEG_DETAIL_MEMBER

/// A derivative of type Out, which a functor gives as name(in..., out) or as out = name(in...).
template <class Call, class Functor, class Out, class... In>
struct DerivativeOf {
  using Member = decltype(Call::member(std::add_pointer_t<Functor>{}, 0));
  /// A member that is a matrix is data, although its operator() accepts vectors as indices.
  using Callee = std::conditional_t<is_valid<StorageOf, Member>, Absent, Call>;

  template <class F>
  using Returned = std::invoke_result_t<Callee, F&, const In&...>;
  template <class F, class Same>
  using ReturnsAlike = std::enable_if_t<std::is_same_v<StorageOf<Returned<F>>, StorageOf<Same>>>;
  template <class F>
  using ReturnsSame = std::enable_if_t<std::is_same_v<std::decay_t<Returned<F>>, Out>>;

  static constexpr bool fills = std::is_invocable_v<Callee, Functor&, const In&..., Out&>;
  static constexpr bool exists =
      std::disjunction_v<std::bool_constant<fills>, Detector<void, ReturnsSame, Functor>,
                         Detector<void, ReturnsAlike, Functor, Out>>;

  static_assert(
      !(fills && is_valid<CopiesOutput, Member>),
      "a gradient, Hessian, product or Jacobian is taken by value, so the function's work "
      "is lost; add an & to its last parameter");

  /// Whether only a call can show that the output is not taken by value.
  static constexpr bool may_copy() {
    if constexpr (!fills || !hides_parameters<Member>) {
      return false;
    } else {
      return is_valid<LastParameter, Member> ||
             std::is_invocable_v<Call, Functor&, const In&..., Out>;
    }
  }

  THALWEG_DETAIL_INLINE static void call(Functor& f, const In&... in, Out& out) {
    if constexpr (fills) {
      Call{}(f, in..., out);
    } else {
      out = Call{}(f, in...);
    }
  }
};

}  // namespace thalweg::detail
