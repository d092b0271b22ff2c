declare namespace Api {
  interface Patient {
    risk_dates: Record<string, string>;
    intensive_care_from: string | null;
    intensive_care_until: string | null;
    unscreenable_ears: Ear[];
    cmv_tested_on: string | null;
    diagnosed_on: string | null;
    lasting_loss: boolean;
    intervention_on: string | null;
  }
  interface Standing {
    reason: string | null;
    risks: { risk: string; due_on: string }[];
    cmv_test_by: string | null;
  }
  interface PatientView {
    milestones: {
      screened_on: string | null;
      diagnosed_on: string | null;
      lasting_loss: boolean;
      intervention_on: string | null;
    };
  }
  interface Share {
    count: number;
    of: number;
    rate: number | null;
  }
  interface AuditEntry {
    subject_name: string | null;
    patient_id: string | null;
  }
}
