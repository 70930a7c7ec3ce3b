import * as z from 'zod';
import type { Client } from './client.ts';

export interface Access {
  verb: string;
  resource: string;
  subresource?: string;
}

const review = z.object({ status: z.object({ allowed: z.boolean() }) });

/** Whether the client's roles allow this in the core API group. Every account may ask that about itself. */
export async function isAllowed(client: Client, resourceAttributes: Access): Promise<boolean> {
  const answer = await client.call({
    method: 'POST',
    path: '/apis/authorization.k8s.io/v1/selfsubjectaccessreviews',
    body: { spec: { resourceAttributes } },
  });
  return review.parse(answer).status.allowed;
}
