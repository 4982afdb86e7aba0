/* The functions that symbols.py names. None calls libm, so that loops over them vectorise. */
#include <math.h>
#include <string.h>
#define INLINE static inline __attribute__((always_inline))

INLINE double larger(double a, double b) { return a < b ? b : a; }
INLINE double above(double a, double b) { return a > b ? 1.0 : 0.0; }
INLINE double usable_rate(double a) { return a > 0 && a < INFINITY ? a : 0.0; }
INLINE double finite_or_zero(double a) { return fabs(a) < INFINITY ? a : 0.0; }
INLINE double root_mean_square(double a, double b) { return sqrt(0.5 * (a * a + b * b)); }

/* Whether a secant would have lost half of its digits, so that the tangent is nearer the truth. */
INLINE double is_tangent(double rise, double run, double slope, double size) {
  return fabs(run) < 1e-300 || larger(fabs(rise), fabs(slope * run)) < 1e-8 * size ? 1.0 : 0.0;
}
INLINE double secant(double rise, double run, double slope, double size) {
  return is_tangent(rise, run, slope, size) ? slope : rise / run;
}
INLINE double secant_by_rise(double rise, double run, double slope, double size) {
  return is_tangent(rise, run, slope, size) ? 0.0 : 1 / run;
}

/* x/(e^x - 1) for x >= 0, which is never negative. m(y) = (e^y - 1)/y comes from its series at
   y = x/16, and is doubled by m(2y) = m(y) (1 + y m(y)/2). */
INLINE double bernoulli(double x) {
  const double y = x * (1.0 / 16);
  double m = 1 + y * (1.0 / 2 + y * (1.0 / 6 + y * (1.0 / 24 + y * (1.0 / 120 + y * (1.0 / 720
             + y * (1.0 / 5040 + y * (1.0 / 40320 + y * (1.0 / 362880))))))));
  m *= 1 + 0.5 * y * m;
  m *= 1 + y * m;
  m *= 1 + 2 * y * m;
  m *= 1 + 4 * y * m;
  return 1 / m;
}

/* The cell Peclet number |v|/d, cut off where the flux is purely upwind. */
INLINE double peclet(double d, double v) { return v == 0 ? 0 : fabs(v) < 700 * d ? fabs(v) / d : 700; }

INLINE double upwind(double d, double v) {
  return d * (d > 0 ? bernoulli(peclet(d, v)) : 1) + larger(-v, 0);
}

INLINE double upwind_by_diffusion(double d, double v) {
  const double x = peclet(d, v), b = bernoulli(x);
  return b * (b + x);
}

INLINE double upwind_by_velocity(double d, double v) {
  const double x = peclet(d, v), b = bernoulli(x);
  const double slope = x < 1e-4 ? x / 6 - 0.5 : b * (1 - b - x) / x;
  return v < 0 ? -1 - slope : slope;
}
