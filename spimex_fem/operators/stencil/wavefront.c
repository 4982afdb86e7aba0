/* Horner's rule y <- b + N y for stencils N with no centre, in one pass over b and x.

   N couples only the two colours of a checkerboard, so a stage computes only one colour, and the
   last two stages together give x. Each stage trails the one before it by a layer, and all move
   on in blocks of layers that stay in cache. A stage's layer replaces the one below it of the
   stage before, so `ring` holds it at layer - stage. `halves` holds b split by colour.

   A mirror keeps the colours, so walls need nothing else. A ring of odd length has no colours, so
   it is unrolled: each line gets a MARGIN of its own nodes on both sides, and is then SPAN long.

   With ROWS = 0, N is the same everywhere. Otherwise each node's equation is first divided by its
   diagonal, and N has ROWS numbers per node: the diagonal's inverse, or one coupling for each
   neighbour (below, above, left, right, and in 3D the lines before and after).

   LINES, WIDTH, CLOSED_LINES, CLOSED_WIDTH, PITCH (of a padded half line), BLOCK (even) and those
   above are given. */
#include <math.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#define SPACED(k, d) k, k + d, k + 2 * d, k + 3 * d, k + 4 * d, k + 5 * d, k + 6 * d, k + 7 * d
#define ZIPPED(k) k, k + 8, k + 1, k + 9, k + 2, k + 10, k + 3, k + 11
#elif defined(__AVX__)
#define LANES 4
#define SPACED(k, d) k, k + d, k + 2 * d, k + 3 * d
#define ZIPPED(k) k, k + 4, k + 1, k + 5
#else
#define LANES 2
#define SPACED(k, d) k, k + d
#define ZIPPED(k) k, k + 2
#endif
typedef double vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef long integers __attribute__((vector_size(8 * LANES)));
#ifdef __clang__
#define PICK(a, b, lanes) __builtin_shufflevector(a, b, lanes)
#else
#define PICK(a, b, lanes) __builtin_shuffle(a, b, (integers){lanes})
#endif
#define AT(row, i) (*(vector *)((row) + (i)))
#define EACH(k, count) _Pragma("GCC unroll 16") for (long k = 0; k < (count); k++)
#define INLINE static inline __attribute__((always_inline))

#define EDGES (ROWS > 1 ? ROWS : 0)
#define HALF ((SPAN + 1) / 2)
#define IN_VECTORS(count) ((count) / 2 / LANES * LANES)
/* Layers swept together. In 3D, the next line still needs what a second layer would replace. */
#define JOINT (LINES > 1 ? 1 : BLOCK)
#define PLANE (LINES * WIDTH)
#define RING(slot, line) (w.ring + (((slot) & w.ring_mask) * LINES + (line)) * PITCH + 8)
#define HALVES(layer, line, odd) \
  (w.halves + ((((layer) & w.halves_mask) * LINES + (line)) * 2 + (odd)) * (1 + ROWS) * PITCH)
#define LINE_BEFORE(line) (line ? line - 1 : CLOSED_LINES ? 1 : LINES - 1)
#define LINE_AFTER(line) (line + 1 < LINES ? line + 1 : CLOSED_LINES ? LINES - 2 : 0)

typedef struct {
  double *ring, *halves, *lines;
  long ring_mask, halves_mask;
} Work;

/* Where an array's layers are: those below the slab end at `below`. */
typedef struct {
  const double *below, *own, *above;
} Layers;

/* Give the even or the odd half of a line its neighbours beyond the ends. */
INLINE void wrap(double *half, long odd) {
  if (!CLOSED_WIDTH) {
    half[-1] = half[HALF - 1];
    half[HALF] = half[0];
    return;
  }
  if (odd) half[-1] = half[0];
  if (odd == SPAN % 2) half[SPAN / 2] = half[SPAN / 2 - 1];
}

INLINE const double *line_of(Layers array, long layer, long layers, long line) {
  const double *origin = layer < 0 ? array.below : layer < layers ? array.own : array.above;
  return origin + (layer < layers ? layer : layer - layers) * PLANE + line * WIDTH;
}

INLINE vector lesser(vector a, vector b) {
  const integers is_less = (integers)(a < b);
  return (vector)(((integers)a & is_less) | ((integers)b & ~is_less));
}

/* Part a line's colours. `y`, if there is one, gets a copy of the even or the odd half. */
INLINE void split(const double *whole, double *evens, double *odds, double *y, long odd) {
  for (long i = 0; i < IN_VECTORS(SPAN); i += LANES) {
    const vector low = AT(whole, 2 * i), high = AT(whole, 2 * i + LANES);
    const vector even = PICK(low, high, SPACED(0, 2)), other = PICK(low, high, SPACED(1, 2));
    AT(evens, i) = even;
    AT(odds, i) = other;
    if (y && odd) AT(y, i) = other; else if (y) AT(y, i) = even;
  }
  for (long i = 2 * IN_VECTORS(SPAN); i < SPAN; i++) {
    (i & 1 ? odds : evens)[i / 2] = whole[i];
    if (y && (i & 1) == odd) y[i / 2] = whole[i];
  }
}

/* Divide one line of b and of the ROWS by the diagonal, into `lines`. */
INLINE void divide(double *restrict lines, const double *b, int has_shifts, const double *shifts,
                   const double *const *rows, double diagonal) {
  _Pragma("omp simd") for (long i = 0; i < WIDTH; i++) {
    double sum = has_shifts ? diagonal + shifts[i] : diagonal;
    EACH(k, EDGES) sum += rows[k][i];
    const double inverse = 1 / sum;
    lines[MARGIN + i] = inverse * b[i];
    EACH(k, ROWS) lines[(1 + k) * 2 * PITCH + MARGIN + i] = EDGES ? inverse * rows[k][i] : inverse;
  }
}

INLINE void fill_margins(double *line) {
  if (WIDTH >= SPAN - WIDTH - MARGIN) {
    memcpy(line, line + WIDTH, MARGIN * sizeof(double));
    memcpy(line + MARGIN + WIDTH, line + MARGIN, (SPAN - WIDTH - MARGIN) * sizeof(double));
    return;
  }
  for (long i = MARGIN - 1; i >= 0; i--) line[i] = line[i + WIDTH];
  for (long i = MARGIN + WIDTH; i < SPAN; i++) line[i] = line[i - WIDTH];
}

/* Stage 0 on one line. */
INLINE void begin(Work w, const Layers *given, double shift, double radius, long layer,
                  long layers, long line, long odd) {
  const double *b = line_of(given[0], layer, layers, line), *rows[EDGES + 1];
  EACH(k, EDGES) rows[k] = line_of(given[2 + k], layer, layers, line);
  if (ROWS && given[1].own)
    divide(w.lines, b, 1, line_of(given[1], layer, layers, line), rows, EDGES ? 0 : radius);
  else if (EDGES) divide(w.lines, b, 0, 0, rows, shift);
  else if (MARGIN) memcpy(w.lines + MARGIN, b, WIDTH * sizeof(double));
  for (long k = 0; MARGIN && k <= ROWS; k++) fill_margins(w.lines + k * 2 * PITCH);
  double *evens = HALVES(layer, line, 0), *odds = HALVES(layer, line, 1), *y = RING(layer, line);
  split(ROWS || MARGIN ? w.lines : b, evens, odds, y, odd);
  for (long k = 1; k <= ROWS; k++)
    split(w.lines + k * 2 * PITCH, evens + k * PITCH, odds + k * PITCH, 0, 0);
  wrap(y, odd);
}

/* One stage on one line of JOINT layers at once, so that each value is loaded only once.
   Memory would be idle meanwhile, so it fetches two lines that are due `soon`.
   The last stage leaves the one before it whole, and replaces its half of b instead. */
INLINE void sweep(Work w, const double *couplings, long layer, long slot, long line, long odd,
                  int is_last, const double *soon[2]) {
  const double across = couplings[0], sideways = couplings[1], along = couplings[2];
  double *rows[JOINT + 2], *loads[JOINT];
  const double *before[JOINT], *after[JOINT];
  vector y[JOINT + 2], beside[JOINT], carried[JOINT];
  EACH(k, JOINT + 2) rows[k] = RING(slot + k, line);
  EACH(k, JOINT) {
    loads[k] = HALVES(layer + k, line, (odd + k) & 1);
    before[k] = RING(slot + k + 1, LINE_BEFORE(line));
    after[k] = RING(slot + k + 1, LINE_AFTER(line));
    carried[k] = AT(rows[k + 1], (odd + k) & 1 ? 0 : -LANES);
  }
  for (long i = 0; i < HALF; i += LANES) {
    EACH(k, 2) EACH(part, (LANES + 3) / 4) __builtin_prefetch(soon[k] + 2 * i + 8 * part, 0, 2);
    y[0] = AT(rows[0], i);
    y[JOINT + 1] = AT(rows[JOINT + 1], i);
    EACH(k, JOINT) {
      const vector last = carried[k], next = AT(rows[k + 1], (odd + k) & 1 ? i + LANES : i);
      if ((odd + k) & 1) y[k + 1] = last, beside[k] = PICK(last, next, SPACED(1, 1));
      else y[k + 1] = next, beside[k] = PICK(last, next, SPACED(LANES - 1, 1));
      carried[k] = next;
    }
    EACH(k, JOINT) {
#define ROW(row) AT(loads[k] + (1 + (row)) * PITCH, i)
      vector sum = AT(loads[k], i);
      if (ROWS == 0) {
        sum = sum + across * (y[k] + y[k + 2]) + along * (y[k + 1] + beside[k]);
        if (LINES > 1) sum += sideways * (AT(before[k], i) + AT(after[k], i));
      } else if (ROWS == 1) {
        vector around = across * (y[k] + y[k + 2]) + along * (y[k + 1] + beside[k]);
        if (LINES > 1) around += sideways * (AT(before[k], i) + AT(after[k], i));
        sum += ROW(0) * around;
      } else {
        const long is_odd = (odd + k) & 1;
        vector around = ROW(0) * y[k] + ROW(1) * y[k + 2] + ROW(3 - is_odd) * y[k + 1]
                        + ROW(2 + is_odd) * beside[k];
        if (ROWS > 4) around += ROW(4) * AT(before[k], i) + ROW(5) * AT(after[k], i);
        sum += across * around;
      }
      AT(is_last ? loads[k] : rows[k], i) = sum;
    }
  }
  if (!is_last) EACH(k, JOINT) wrap(rows[k], (odd + k) & 1);
}

/* Join the colours of one line, and add `base` if there is one. Returns the line's sum. */
INLINE double join(double *whole, const double *base, const double *evens, double of_evens,
                   const double *odds, double of_odds, vector *least) {
  vector sums = {0};
  double sum = 0;
  for (long i = 0; i < IN_VECTORS(WIDTH); i += LANES) {
    const vector even = of_evens * AT(evens, i), odd = of_odds * AT(odds, i);
    vector low = PICK(even, odd, ZIPPED(0)), high = PICK(even, odd, ZIPPED(LANES / 2));
    if (base) low += AT(base, 2 * i), high += AT(base, 2 * i + LANES);
    AT(whole, 2 * i) = low;
    AT(whole, 2 * i + LANES) = high;
    sums += low + high;
    *least = lesser(lesser(low, high), *least);
  }
  for (long i = 2 * IN_VECTORS(WIDTH); i < WIDTH; i++) {
    whole[i] = (i & 1 ? of_odds * odds[i / 2] : of_evens * evens[i / 2]) + (base ? base[i] : 0);
    sum += whole[i];
    *least = lesser((vector){0} + whole[i], *least);
  }
  EACH(lane, LANES) sum += sums[lane];
  return sum;
}

static long mask_for(long slots) { return (2L << (63 - __builtin_clzl(slots - 1))) - 1; }

/* x = base + the polynomial of b, where x may be b, and `base` NULL. `given` has b, the shifts
   (or NULL, for one `shift`) and the EDGES, with `depth` layers on either side. `numbers` has the
   scales of the last stage and the one before it, and from index 3 each stage's three couplings.
   `totals` gets x's mass and minimum, from each line's first, inner and last `weights`. */
void horner(const Layers *given, double *x, const double *base, double *totals,
            const double *numbers, const double *weights, double *ring, double *halves,
            double *lines, long depth, long layers, long first_layer, double shift, double radius) {
  const Work w = {ring, halves, lines, mask_for(2 * depth + BLOCK + 2), mask_for(depth + BLOCK)};
  const double *b = given[0].own;
  long double sum = 0;
  vector least = (vector){0} + INFINITY;
  for (long front = -depth - ((first_layer + depth) & 1); front < layers + depth; front += BLOCK) {
    for (long layer = front; layer < front + BLOCK && layer < layers + depth; layer++) {
      if (layer < -depth) continue;
      for (long line = 0; line < LINES; line++)
        begin(w, given, shift, radius, layer, layers, line, (layer - front + line) & 1);
    }
    for (long stage = 1; stage <= depth && 2 * stage < front + BLOCK + depth; stage++)
      for (long k = 0; k < BLOCK; k += JOINT)
        for (long line = 0; line < LINES; line++) {
          const long start = (front + (stage - 1) % BLOCK) * PLANE + line * WIDTH;
          const double *soon[2] = {b + start + BLOCK * PLANE,
                                   (base ? base : x) + start - depth * PLANE};
          const long layer = front + k - stage, odd = (k + line) & 1;
#define SWEEP(odd, is_last) \
  sweep(w, numbers + 3 * stage, layer, layer - stage, line, odd, is_last, soon)
          if (stage < depth) odd ? SWEEP(1, 0) : SWEEP(0, 0);
          else odd ? SWEEP(1, 1) : SWEEP(0, 1);
        }
    for (long layer = front - depth; layer < front - depth + BLOCK && layer < layers; layer++)
      for (long line = 0; layer >= 0 && line < LINES; line++) {
        const long odd = (layer + depth - front + line) & 1, start = layer * PLANE + line * WIDTH;
        const double *stages[2] = {HALVES(layer, line, odd), RING(layer - depth + 1, line)};
        const double *weight = weights + 3 * (layer * LINES + line);
        sum += weight[1] * join(x + start, base ? base + start : 0, stages[odd] + MARGIN / 2,
                                numbers[odd], stages[1 - odd] + MARGIN / 2, numbers[1 - odd], &least);
        if (CLOSED_WIDTH)
          sum += (weight[0] - weight[1]) * x[start] + (weight[2] - weight[1]) * x[start + WIDTH - 1];
      }
  }
  totals[0] = sum;
  totals[1] = INFINITY;
  EACH(lane, LANES) if (least[lane] < totals[1]) totals[1] = least[lane];
}
