/* Horner's rule y <- c[stage] b + N y for a stencil N with no centre, in one pass over b and x.

   N couples only the two colours of a checkerboard, so a stage computes only one colour, and the
   last two stages together give x. Each stage trails the one before it by a layer, and all move
   on in blocks of layers that stay in cache. A stage's layer replaces the one below it of the
   stage before, so `ring` holds it at layer - stage. `halves` holds b split by colour.

   LINES, WIDTH, PITCH (of a padded half line), SLOTS (a power of two) and BLOCK are given.
   `ghosts` has `depth` layers from below and then from above, or is NULL on a single rank. */
#define HALF (WIDTH / 2)
#define PLANE (LINES * WIDTH)
#define RING(slot, line) (ring + (((slot) & (SLOTS - 1)) * LINES + (line)) * PITCH + 8)
#define HALVES(layer, line, odd) (halves + ((((layer) & (SLOTS - 1)) * LINES + (line)) * 2 + (odd)) * PITCH)
#define ALONG _Pragma("omp simd") for (long i = 0; i < HALF; i++)

void horner(const double *b, double *x, const double *c, long depth, const double *ghosts,
            double *ring, double *halves, const double *couplings, long layers, long first_layer) {
  const double across = couplings[0], sideways = couplings[1], along = couplings[2];
  for (long start = -depth; start < layers + depth; start += BLOCK)
  for (long stage = 0; stage <= depth; stage++)
  for (long front = start; front < start + BLOCK && front < layers + depth; front++) {
    if (2 * stage > front + depth) continue;
    const long layer = front - stage, slot = layer - stage;
    const double weight = c[stage];
    for (long line = 0; line < LINES; line++) {
      const long odd = (first_layer + front + line) & 1;
      const double *load = HALVES(layer, line, odd), *here = RING(slot + 1, line);
      double *out = RING(slot, line);
      if (stage == 0) {
        const double *whole = line * WIDTH + (
          layer < 0 ? (ghosts ? ghosts + (layer + depth) * PLANE : b + (layer + layers) * PLANE) :
          layer < layers ? b + layer * PLANE :
          ghosts ? ghosts + (layer - layers + depth) * PLANE : b + (layer - layers) * PLANE);
        double *evens = HALVES(layer, line, 0), *odds = HALVES(layer, line, 1);
        ALONG { evens[i] = whole[2 * i]; odds[i] = whole[2 * i + 1]; }
        ALONG out[i] = weight * load[i];
      } else {
        const double *above = RING(slot + 2, line), *beside = here + 2 * odd - 1;
        const double *before = RING(slot + 1, (line + LINES - 1) % LINES);
        const double *after = RING(slot + 1, (line + 1) % LINES);
        ALONG {
          double sum = weight * load[i] + across * (out[i] + above[i]) + along * (here[i] + beside[i]);
          out[i] = LINES > 1 ? sum + sideways * (before[i] + after[i]) : sum;
        }
      }
      out[-1] = out[HALF - 1];
      out[HALF] = out[0];
      if (stage == depth) {
        const double *evens = odd ? here : out, *odds = odd ? out : here;
        const double of_evens = odd ? c[depth + 1] : 1, of_odds = odd ? 1 : c[depth + 1];
        double *whole = x + layer * PLANE + line * WIDTH;
        ALONG { whole[2 * i] = of_evens * evens[i]; whole[2 * i + 1] = of_odds * odds[i]; }
      }
    }
  }
}
