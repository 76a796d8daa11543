// What the docs' samples leave to the reader.
declare function getToken(): Promise<string>;
declare function sign(nonce: unknown): string;
declare function verifyToken(token: unknown): Promise<string>;
declare function saveOrder(order: { item: string }): Promise<number>;
declare function readLog(after: unknown, signal: AbortSignal): AsyncIterable<{ position: number; item: string }>;
declare function render(value: unknown): void;
declare function expect(value: unknown): { toEqual(expected: unknown): void };
declare const userId: string;
