#pragma once

// The version of the library. CMake and the Python package read it from here.

#define THALWEG_VERSION_MAJOR 0
#define THALWEG_VERSION_MINOR 2
#define THALWEG_VERSION_PATCH 0

#define THALWEG_DETAIL_QUOTE(token) #token
#define THALWEG_DETAIL_DOTTED(a, b, c) \
  THALWEG_DETAIL_QUOTE(a) "." THALWEG_DETAIL_QUOTE(b) "." THALWEG_DETAIL_QUOTE(c)

/// As a string: "major.minor.patch".
#define THALWEG_VERSION \
  THALWEG_DETAIL_DOTTED(THALWEG_VERSION_MAJOR, THALWEG_VERSION_MINOR, THALWEG_VERSION_PATCH)
