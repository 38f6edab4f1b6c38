// TypeScript's own declarations give these results the type "any", which turns
// checking off for whatever is made from them. With "unknown", a script has to
// state what it expects.

interface JSON {
  parse(text: string): unknown;
}

interface Body {
  json(): Promise<unknown>;
}

interface Promise<T> {
  catch<R>(onRejected: (reason: unknown) => R | PromiseLike<R>): Promise<T | R>;
}
