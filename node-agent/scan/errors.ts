import { InputError } from '../../common/errors.ts';

/** Another scan has the node's lock. Trying again later may work. */
export class ScanBusyError extends InputError {
  override name = 'ScanBusyError';
}
