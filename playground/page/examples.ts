import collatz from "@programs/benches/workloads/collatz.txt";
import primes from "@programs/benches/workloads/primes.txt";
import factorial from "@programs/examples/factorial.txt";
import fibonacci from "@programs/examples/fibonacci.txt";
import fizzbuzz from "@programs/examples/fizzbuzz.silos";
import order from "@programs/examples/order.cb";
import powers from "@programs/examples/powers.fourier";
import reverse from "@programs/examples/reverse.b";
import square from "@programs/examples/square.woe";
import stars from "@programs/examples/stars.dust";
import triangle from "@programs/examples/triangle.sasm";
import type { Work } from "./work";

export const HELLO: Partial<Work> = { name: "Hello, world!.pxe" };

export const EXAMPLES: [string, Partial<Work>][] = [
  ["Pxem: Hello, world!", HELLO],
  ["Pxem: square a number", { name: "._.c.!.n", input: "12\n" }],
  ["Pxem: factorial", { language: "listing", text: factorial, input: "25\n", cells: "big" }],
  ["Pxem: Fibonacci, by recursion", { language: "listing", text: fibonacci, input: "32\n" }],
  ["Pxem: count primes (try it without the JIT)", { language: "listing", text: primes, input: "700000\n" }],
  ["Pxem: the longest Collatz chain", { language: "listing", text: collatz, input: "100000\n0\n" }],
  ["Pixiedust: stars", { language: "pixiedust", text: stars }],
  ["Sesos: a triangular number", { language: "sasm", text: triangle, input: "100\n" }],
  ["brainfuck: reverse the input", { language: "brainfuck", text: reverse, input: "stressed" }],
  ["S.I.L.O.S: FizzBuzz", { language: "silos", text: fizzbuzz, input: "15\n" }],
  ["Fourier: powers of seven", { language: "fourier", text: powers, input: "30\n" }],
  ["Cubically: the order of R U", { language: "cubically", text: order }],
  ["Woefully: square a number", { language: "woefully", text: square, input: "12\n" }],
];
