// The bundler imports a program as its text.

declare module "@programs/*" {
  const text: string;
  export default text;
}
