//! Times our kernels against faer's, and prints the table from which the cut-overs of
//! `math/dense.rs` are chosen: `cargo bench -p suffbayes-core --bench kernels`.

use std::hint::black_box;
use std::time::{Duration, Instant};
use suffbayes_core::math::{
    LANES, Lanes, Matrix, dense, flatten, flatten_mut, own_add_gram, triangular, vectorised,
};
use suffbayes_core::random::{normal, stream};

const SIZES: [usize; 12] = [4, 8, 16, 24, 32, 48, 64, 96, 128, 192, 256, 512];

/// Ours over faer's, each the least of many alternating timings, which other work cannot lower.
fn ratio<T>(state: &mut T, ours: impl Fn(&mut T), faer: impl Fn(&mut T)) -> f64 {
    let mut time = |work: &dyn Fn(&mut T), calls: u32| {
        let start = Instant::now();
        (0..calls).for_each(|_| work(black_box(state)));
        start.elapsed().as_secs_f64()
    };
    time(&ours, 1);
    let calls = (1e-4 / time(&ours, 1)).clamp(1.0, 1e4) as u32;
    let (start, mut rounds, mut least) = (Instant::now(), 0, [f64::INFINITY; 2]);
    while rounds < 5 || start.elapsed() < Duration::from_millis(60) {
        least[0] = least[0].min(time(&ours, calls));
        least[1] = least[1].min(time(&faer, calls));
        rounds += 1;
    }
    least[0] / least[1]
}

/// Our kernels are inlined into vectorised callers, so they are timed that way.
macro_rules! inlined {
    ($call:expr) => {
        vectorised(
            #[inline(always)]
            || $call,
        )
    };
}

fn random(rows: usize, cols: usize) -> Matrix {
    let mut rng = stream(1, &[]);
    Matrix::build(rows, cols, |_, _| normal(&mut rng))
}

fn positive_definite(size: usize) -> Matrix {
    let rows = random(2 * size, size);
    rows.cross(&rows)
}

fn gram(rows: usize, size: usize) -> f64 {
    let mut block = vec![Lanes::ZERO; rows / LANES * size];
    flatten_mut(&mut block).copy_from_slice(&random(rows, size).data);
    ratio(
        &mut vec![0.0; size * size],
        |out| inlined!(own_add_gram(&block, rows / LANES, size, out)),
        |out| dense::add_gram(flatten(&block), rows, size, out),
    )
}

fn cholesky(size: usize) -> f64 {
    let a = positive_definite(size).data;
    ratio(
        &mut a.clone(),
        |out| {
            out.copy_from_slice(&a);
            inlined!(triangular::own_cholesky(out, size, size));
        },
        |out| {
            out.copy_from_slice(&a);
            assert!(dense::cholesky(out, size, size));
        },
    )
}

fn inverse(size: usize) -> f64 {
    let root = triangle(size).data;
    ratio(
        &mut root.clone(),
        |out| inlined!(triangular::own_invert(&root, size, size, out)),
        |out| dense::invert(&root, size, size, out),
    )
}

fn reflection(rows: &Matrix, start: &Matrix) -> f64 {
    ratio(
        &mut start.clone(),
        |root| {
            root.data.copy_from_slice(&start.data);
            rows.own_absorb_into(0, root);
        },
        |root| {
            root.data.copy_from_slice(&start.data);
            assert!(dense::absorb(rows, 0..rows.rows, root));
        },
    )
}

fn root(rows: &Matrix) -> f64 {
    reflection(rows, &Matrix::zeros(rows.cols, rows.cols))
}

fn triangle(size: usize) -> Matrix {
    random(2 * size, size).root()
}

/// `from` is the size from which the package uses faer, if it ever does.
fn print_row(name: &str, from: Option<usize>, measure: impl Fn(usize) -> f64) {
    let from = from.map_or("never".into(), |size| size.to_string());
    let ratios = SIZES.map(|size| format!("{:.2}", measure(size)));
    println!("| {name} | {from} | {} |", ratios.join(" | "));
}

fn main() {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return;
    }
    println!("Our time over faer's, for n columns. Above 1, faer is faster.\n");
    let sizes = SIZES.map(|size| size.to_string()).join(" | ");
    println!("| Kernel | faer from | {sizes} |");
    println!("|---|--:|{}", "--:|".repeat(SIZES.len()));
    print_row("Cholesky root", Some(dense::CHOLESKY_FROM), cholesky);
    print_row("Triangular inverse", Some(dense::INVERSE_FROM), inverse);
    let from = Some(dense::REFLECTION_FROM);
    print_row("QR root of n rows", from, |n| root(&random(n, n)));
    print_row("QR root of 4n rows", from, |n| root(&random(4 * n, n)));
    print_row("QR root of a triangle", from, |n| root(&triangle(n)));
    print_row("QR update by 2n rows", from, |n| {
        reflection(&random(2 * n, n), &triangle(n))
    });
    print_row("QR update by a triangle", None, |n| {
        reflection(&triangle(n), &triangle(n))
    });
    let from = Some(dense::GRAM_FROM);
    print_row("Cross-product of 32 rows", from, |n| gram(32, n));
    print_row("Cross-product of 256 rows", from, |n| gram(256, n));
}
