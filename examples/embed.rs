//! Prepares one program, and runs it on several threads under limits.
//!
//! `cargo run --release --example embed`

use std::time::Duration;

use pxem::{Cells, Error, ErrorKind, Options, Program};

fn main() -> Result<(), Error> {
    let mut options = Options::default();
    options.cells = Cells::Big;
    options.timeout = Some(Duration::from_millis(500));
    let factorial = &Program::listing(include_str!("factorial.txt"))?.prepare(&options);

    std::thread::scope(|scope| {
        for input in ["5", "30", "five", "1000000000"] {
            scope.spawn(move || {
                let mut output = Vec::new();
                match factorial.run(input.as_bytes(), &mut output) {
                    Ok(stats) => {
                        let answer = String::from_utf8_lossy(&output);
                        println!("{input}! = {} in {:.0?}", answer.trim(), stats.run_time);
                    }
                    Err(error) if error.kind() == ErrorKind::Timeout => println!("{input}! takes too long"),
                    Err(error) => println!("{input}! failed: {error}"),
                }
            });
        }
    });
    Ok(())
}
