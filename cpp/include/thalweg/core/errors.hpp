#pragma once

// Messages, and the checks that throw them at wrong arguments.

#include <array>
#include <charconv>
#include <complex>
#include <cstdio>
#include <cstdlib>
#include <stdexcept>
#include <string>
#include <type_traits>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

inline void append(std::string& text, const char* piece) { text += piece; }

inline void append(std::string& text, const std::string& piece) { text += piece; }

template <class Number, std::enable_if_t<std::is_arithmetic_v<Number>, int> = 0>
THALWEG_DETAIL_OUT_OF_LINE void append(std::string& text, Number number) {
  if constexpr (std::is_integral_v<Number>) {
    text += std::to_string(number);
  } else {
    std::array<char, 32> digits{};
    const auto value = static_cast<double>(number);
#ifdef __cpp_lib_to_chars  // Several times faster, which shows in the time of a small solve.
    std::to_chars(digits.data(), &digits.back(), value, std::chars_format::general, 6);
#else
    static_cast<void>(std::snprintf(digits.data(), digits.size(), "%.6g", value));
#endif
    text += digits.data();
  }
}

/// A number to be shown with as many digits as it takes to tell it from any other.
template <class Scalar>
struct InFull {
  Scalar value;
};

template <class Real>
void append(std::string& text, InFull<Real> number) {
  std::array<char, 32> digits{};
  for (int count = 6; count <= std::numeric_limits<Real>::max_digits10; ++count) {
    static_cast<void>(
        std::snprintf(digits.data(), digits.size(), "%.*g", count, double{number.value}));
    if (static_cast<Real>(std::strtod(digits.data(), nullptr)) == number.value) break;
  }
  text += digits.data();
}

template <class Real, class Part = Real>
void append(std::string& text, std::complex<Real> number) {
  append(text, Part{number.real()});
  text += number.imag() < 0 ? "-" : "+";
  append(text, Part{std::abs(number.imag())});
  text += 'j';
}

template <class Real>
void append(std::string& text, InFull<std::complex<Real>> number) {
  append<Real, InFull<Real>>(text, number.value);
}

template <class... Pieces>
std::string concat(const Pieces&... pieces) {
  std::string text;
  (append(text, pieces), ...);
  return text;
}

/// Throws an Error. A program without exceptions prints the message and aborts.
template <class Error = std::invalid_argument>
[[noreturn]] THALWEG_DETAIL_COLD void fail(const std::string& message) {
#ifdef THALWEG_DETAIL_EXCEPTIONS
  throw Error(message);
#else
  static_cast<void>(std::fprintf(stderr, "thalweg: %s\n", message.c_str()));
  std::abort();
#endif
}

template <class... Pieces>
[[noreturn]] THALWEG_DETAIL_COLD void reject(Pieces... pieces) {
  fail(concat(pieces...));
}

/// Checks an argument. The message is built only on failure.
template <class... Pieces>
THALWEG_DETAIL_INLINE void require(bool condition, Pieces... pieces) {
  if (!condition) reject(pieces...);
}

}  // namespace thalweg::detail
