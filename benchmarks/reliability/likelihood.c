/* The illness-death likelihood, typed from the textbook. It shares nothing with symidm.

A term is the log of a sum over paths and over a shared effect. Times come as logarithms, and the
factor 1/t of each hazard is in the path's weight. */

#include <math.h>
#include <string.h>

enum { WEIBULL, LOGLOGISTIC, LOGNORMAL, GOMPERTZ, SPLINE };
enum { BATCH = 128, MOST_CELLS = (1 << 17) + 200, MOST_SLOTS = 12 };
enum { WELL_UNTIL, ILL_FROM, ILL_UNTIL, FALLS_ILL, DIES_WELL, DIES_ILL, WEIGHT };

static double value[MOST_CELLS], x[MOST_CELLS], event[MOST_CELLS], exposure[MOST_CELLS];
static double z[MOST_CELLS], height[MOST_CELLS], slope[MOST_CELLS], bend[MOST_CELLS];
static double before[MOST_CELLS], shift[MOST_CELLS], ill[MOST_CELLS];
static double score[3][MOST_SLOTS][MOST_CELLS];

#define CELLS for (int i = 0; i < n; i++)
static inline double capped_exp(double y) { return exp(fmax(fmin(y, 200), -300)); }

static inline double piece(int order, double y) {
    y = fmax(y, 0);
    return order == 0 ? y * y * y : order == 1 ? 3 * y * y : 6 * y;
}

static inline double basis(int order, double y, double first, double knot, double last) {
    double share = (last - knot) / (last - first);
    return piece(order, y - knot) - share * piece(order, y - first)
           - (1 - share) * piece(order, y - last);
}

/* Adds event*log(t*h) - exposure*H at the log times x. The scores are in x, then in each of p. */
static void add(int family, int size, const double *p, const double *knots, int n, int k) {
    double a = p[0], b = p[1], power = exp(b);
    double *restrict dx = score[k][0], *restrict da = score[k][1], *restrict db = score[k][2];
    if (family == GOMPERTZ) {
        CELLS {
            double t = capped_exp(x[i]), y = b * t, level = capped_exp(a), h = capped_exp(a + y);
            int small = fabs(y) < 1e-4;
            double safe = small ? 1 : y;
            double H = t * (small ? level * (1 + y / 2 + y * y / 6) : (h - level) / safe);
            double Hb = t * (small ? level * t * (0.5 + y / 3) : (t * h - H) / safe);
            value[i] += event[i] * (a + y + x[i]) - exposure[i] * H;
            dx[i] += event[i] * (y + 1) - exposure[i] * t * h;
            da[i] += event[i] - exposure[i] * H;
            db[i] += event[i] * t - exposure[i] * Hb;
        }
        return;
    }
    if (family == SPLINE) {
        double first = knots[0], last = knots[size - 1];
        CELLS height[i] = a + b * x[i], slope[i] = b, bend[i] = 0;
        for (int j = 2; j < size; j++) {
            double c = p[j], knot = knots[j - 1];
            CELLS {
                height[i] += c * basis(0, x[i], first, knot, last);
                slope[i] += c * basis(1, x[i], first, knot, last);
                bend[i] += c * basis(2, x[i], first, knot, last);
            }
        }
        CELLS {
            double s = fmax(slope[i], 1e-100), H = capped_exp(height[i]);
            value[i] += event[i] * (height[i] + log(s)) - exposure[i] * H;
            height[i] = event[i] - exposure[i] * H, slope[i] = event[i] / s;
            dx[i] += height[i] * s + slope[i] * bend[i];
            da[i] += height[i];
            db[i] += height[i] * x[i] + slope[i];
        }
        for (int j = 2; j < size; j++) {
            double *restrict dc = score[k][j + 1], knot = knots[j - 1];
            CELLS dc[i] += height[i] * basis(0, x[i], first, knot, last)
                           + slope[i] * basis(1, x[i], first, knot, last);
        }
        return;
    }
    if (family == WEIBULL) CELLS {
        double y = a + power * x[i], H = capped_exp(y);
        value[i] += event[i] * (b + y) - exposure[i] * H;
        slope[i] = event[i] - exposure[i] * H;
    }
    if (family == LOGLOGISTIC) CELLS {
        double y = a + power * x[i], odds = capped_exp(-fabs(y)), H = fmax(y, 0) + log(1 + odds);
        value[i] += event[i] * (b + y - H) - exposure[i] * H;
        slope[i] = event[i] - (event[i] + exposure[i]) * (y > 0 ? 1 : odds) / (1 + odds);
    }
    if (family == LOGNORMAL) CELLS {
        double y = a + power * x[i], density = -y * y / 2 - log(2 * M_PI) / 2, far = fmax(y, 25);
        double tail = -log(erfc(fmax(fmin(y, 25), -8) * M_SQRT1_2) / 2), w = 1 / (far * far);
        double H = y > 25 ? log(far / (1 - w + 3 * w * w - 15 * w * w * w)) - density : tail;
        double rate = capped_exp(density + H);
        value[i] += event[i] * (b + density + H) - exposure[i] * H;
        slope[i] = event[i] * (rate - y) - exposure[i] * rate;
    }
    CELLS {
        dx[i] += slope[i] * power;
        da[i] += slope[i];
        db[i] += slope[i] * power * x[i] + event[i];
    }
}

/* Each row of `out` has a term, its score in sd, and by transition those in the stretch and p.
   Terms are taken a batch at a time, so that the loops are long enough to be vectorised. */
void terms(const double *p, double sd, const double *stretch, double *out, int family, int size,
           int on_age, int nodes, int count, const double *knots, const double *effect,
           const double *effect_weight, const long *starts, const double *paths) {
    for (int first = 0, end; first < count; first = end) {
        for (end = first; end < count && (starts[end] - starts[first]) * nodes < BATCH;) end++;
        int ways = starts[end] - starts[first], n = ways * nodes, any_ill = 0;
        const double *own = paths + starts[first];
#define FILL(array, column) \
    if (nodes == 1) memcpy(array, own + starts[count] * (column), n * sizeof(double)); \
    else for (int w = 0; w < ways; w++) for (int q = 0; q < nodes; q++) \
        array[w * nodes + q] = own[starts[count] * (column) + w];
        FILL(value, WEIGHT)
        FILL(ill, FALLS_ILL)
        CELLS any_ill |= ill[i] > 0;
        for (int w = 0; w < ways; w++)
            for (int q = 0; q < nodes; q++)
                value[w * nodes + q] += effect_weight[q], z[w * nodes + q] = effect[q];
        for (int k = 0; k < 3; k++) {
            for (int j = 0; j <= size; j++) memset(score[k][j], 0, n * sizeof(double));
            if (k == 2 && !any_ill) break;
            for (int term = first, i = 0; term < end; term++)
                for (; i < (starts[term + 1] - starts[first]) * nodes; i++)
                    shift[i] = stretch[3 * term + k] + sd * z[i];
            FILL(x, k < 2 ? WELL_UNTIL : ILL_UNTIL)
            FILL(event, FALLS_ILL + k)
            CELLS x[i] -= shift[i], exposure[i] = k < 2 ? 1 : ill[i];
            add(family, size, p + k * size, knots + k * size, n, k);
            if (k < 2 || !on_age) continue;
            FILL(x, ILL_FROM)
            CELLS x[i] -= shift[i], event[i] = 0, exposure[i] = -ill[i], before[i] = value[i];
            add(family, size, p + k * size, knots + k * size, n, k);
            CELLS value[i] = value[i] - before[i] > 1e6 ? -1e100 : value[i]; /* or rounding noise */
        }
#define EACH_TERM \
    for (int term = first, low = 0, high; term < end && \
         (high = (starts[term + 1] - starts[first]) * nodes); term++, low = high)
#define ITS_CELLS for (int i = low; i < high; i++)
        int width = 2 + 3 * (size + 1);
        EACH_TERM {
            double peak = value[low];
            ITS_CELLS peak = fmax(peak, value[i]);
            ITS_CELLS value[i] -= peak;
            out[term * width] = peak;
        }
        CELLS value[i] = (value[i] > -100) * capped_exp(value[i]);
        EACH_TERM {
            double total = 0, by_sd = 0, *row = out + term * width;
            ITS_CELLS total += value[i];
            ITS_CELLS by_sd -= value[i] * z[i] * (score[0][0][i] + score[1][0][i] + score[2][0][i]);
            row[0] += total == 1 ? 0 : log(total), row[1] = by_sd / total;
            for (int k = 0; k < 3; k++)
                for (int j = 0; j <= size; j++) {
                    double sum = 0;
                    if (high == low + 1) sum = score[k][j][low];
                    else ITS_CELLS sum += value[i] * score[k][j][i];
                    row[2 + k * (size + 1) + j] = (j ? sum : -sum) / total;
                }
        }
    }
}
