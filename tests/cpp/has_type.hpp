#pragma once

// Checks of an interface, made while compiling.

#include <type_traits>

// The expression is valid and has this type, apart from const and references.
#define HAS_TYPE(expression, ...) \
  static_assert(std::is_same_v<std::decay_t<decltype(expression)>, __VA_ARGS__>, #expression)

namespace release {

/// A value of any type, for expressions that are never run.
template <class T>
T& a();

}  // namespace release
