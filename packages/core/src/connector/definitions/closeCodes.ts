// The standard close codes that several parts of core use, from RFC 6455 and the IANA registry.

export const PROTOCOL_ERROR = 1002;
export const POLICY_VIOLATION = 1008;
export const MESSAGE_TOO_BIG = 1009;
export const UNEXPECTED_CONDITION = 1011;
export const SERVICE_RESTART = 1012;
export const TRY_AGAIN_LATER = 1013;
