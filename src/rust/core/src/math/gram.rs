//! Two ways to fold a block of rows into a summary: its cross-product (fast) or a triangular root
//! (stable). A block is column-major, `height` lanes to a column, padded with zero rows.

use super::{LANES, Lanes, Matrix, dense, flatten};

#[inline(always)]
fn lane_dot(a: &[Lanes], b: &[Lanes]) -> f64 {
    let mut sums = Lanes::ZERO;
    for (x, y) in a.iter().zip(b) {
        sums += *x * *y;
    }
    sums.sum()
}

/// Adds the block's cross-product to the upper triangle of `gram`, a `size` x `size` matrix.
#[inline(always)]
pub fn add_gram(block: &[Lanes], height: usize, size: usize, gram: &mut [f64]) {
    if size >= dense::GRAM_FROM {
        dense::add_gram(flatten(block), height * LANES, size, gram);
    } else {
        own_add_gram(block, height, size, gram);
    }
}

#[inline(always)]
pub fn own_add_gram(block: &[Lanes], height: usize, size: usize, gram: &mut [f64]) {
    add_cross([block, block], height, [size, size], true, (gram, size));
}

/// Adds `left' right`, for blocks of these `widths`, to a matrix whose columns lie `stride` apart;
/// if it `is_symmetric`, to the upper triangle alone.
#[inline(always)]
pub fn add_cross(
    blocks: [&[Lanes]; 2],
    height: usize,
    widths: [usize; 2],
    is_symmetric: bool,
    (out, stride): (&mut [f64], usize),
) {
    // Tiles of 2 x 3 fit in the 16 registers of AVX2. At the edge a tile repeats the last column.
    let column =
        |side: usize, j: usize| &blocks[side][j.min(widths[side] - 1) * height..][..height];
    let end = |j: usize| if is_symmetric { j + 1 } else { widths[0] };
    for j in (0..widths[1]).step_by(3) {
        let right = [column(1, j), column(1, j + 1), column(1, j + 2)];
        for i in (0..end(j + 2).min(widths[0])).step_by(2) {
            let left = [column(0, i), column(0, i + 1)];
            let mut sums = [[Lanes::ZERO; 2]; 3];
            for k in 0..height {
                for b in 0..3 {
                    for a in 0..2 {
                        sums[b][a] += left[a][k] * right[b][k];
                    }
                }
            }
            for b in 0..3 {
                for a in 0..2 {
                    if i + a < end(j + b) && j + b < widths[1] {
                        out[(j + b) * stride + i + a] += sums[b][a].sum();
                    }
                }
            }
        }
    }
}

/// Reflects the block's rows into the upper triangular `root`, whose diagonal stays non-negative.
#[inline(always)]
pub fn absorb_rows(block: &mut [Lanes], height: usize, root: &mut Matrix) {
    for j in 0..root.cols {
        let (pivot, later) = block[j * height..root.cols * height].split_at_mut(height);
        let below = lane_dot(pivot, pivot);
        if below < f64::MIN_POSITIVE {
            continue;
        }
        let top = root[(j, j)];
        let norm = (top * top + below).sqrt();
        root[(j, j)] = norm;
        for (k, column) in (j + 1..).zip(later.chunks_exact_mut(height)) {
            let overlap = lane_dot(pivot, column);
            let above = root[(j, k)];
            root[(j, k)] = (top * above + overlap) / norm;
            let share = (above + overlap / (top + norm)) / norm;
            for (x, v) in column.iter_mut().zip(pivot.iter()) {
                *x -= *v * share;
            }
        }
    }
}
